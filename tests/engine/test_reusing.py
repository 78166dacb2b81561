"""A built-in rule is traced once, unless its code or anything else about the trace has changed."""

import functools

import jax
import pytest

import hetjax as hj
from hetjax.learners import local_q
from tests.helpers import PAPER


@pytest.fixture
def traced():
    """A list with an entry for each function that hetjax traces."""
    calls = []

    def listen(event, *_, fun_name=None, **__):
        if event.endswith("jaxpr_trace_duration") and fun_name == "flat":
            calls.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield calls
    jax.monitoring.unregister_event_duration_listener(listen)


def first_v(agent=None, game=PAPER, stages=1, **options):
    agents = [agent or hj.LocalQ(initial_q=3)] * game.agents
    result = hj.simulate(game, agents, stages, 1, record=1, keep="v", **options)
    return result.v.sel(agent=1).max().item()


@pytest.mark.slow_after_first
@pytest.mark.parametrize("make", [hj.games.paper_example, lambda: hj.games.congestion(3)])
def test_other_numbers_are_not_traced_again(make, traced):
    assert first_v(game=make()) == 3
    traced.clear()
    assert first_v(hj.LocalQ(initial_q=5), make(), seed=1) == 5
    assert not traced
    with jax.threefry_partitionable(False):
        first_v(game=make())
    assert len(traced) == 3


def test_rules_with_the_same_fields_are_told_apart():
    steps = hj.Power(0, 1, 0.5, floor=0.0), hj.Exponential(0, 0.25)
    assert [first_v(hj.LocalQ(beta=x, initial_q=4)) for x in steps] == [2, 1]


def doubled(self, memory):
    return Estimates(memory.q.values, 2 * memory.v.values)  # noqa: F821


@pytest.mark.slow_after_first
@pytest.mark.parametrize("how", ["reload", "method", "partial", "global"])
def test_a_patched_rule_runs_as_it_is_now(how, monkeypatch):
    factor, plain = 2, local_q.Estimates

    def scaled(q, v):
        return plain(q, factor * v)

    def estimates(self, memory):
        return scaled(memory.q.values, memory.v.values)

    assert first_v() == 3
    with monkeypatch.context() as patch:
        if how == "reload":  # %autoreload puts new code into the old function
            patch.setattr(hj.LocalQ.estimates, "__code__", doubled.__code__)
        elif how == "method":
            patch.setattr(hj.LocalQ, "estimates", functools.wraps(hj.LocalQ.estimates)(estimates))
        elif how == "partial":
            patch.setattr(hj.LocalQ, "estimates", functools.partialmethod(estimates))
        else:
            patch.setattr(local_q, "Estimates", scaled)
        assert first_v() == 6
        factor = 3
        assert first_v() == (6 if how == "reload" else 9)
    assert first_v() == 3
