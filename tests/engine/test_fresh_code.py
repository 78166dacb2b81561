"""Every call runs the code that the user has now, and a checkpoint knows whose it is."""

import dataclasses
import functools
import gc

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.extend.core import Jaxpr

import hetjax as hj
from hetjax.compiler import cache, compiling
from hetjax.learners import Estimates
from tests.helpers import PAPER, adding, assert_same_paths, python

PATHS = pytest.mark.parametrize("backend", ["kernel", "vmap"])
COIN = hj.Stationary([0.5, 0.5])


def final_v(rule, stages=10, **options):
    result = hj.simulate(PAPER, (rule, COIN), stages, 1, record=1, keep="v", **options)
    return result.v.sel(agent=1, state=0).item()


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "editions"), [("kernel", 40), ("vmap", 12)])
def test_each_edition_of_a_rule_runs_as_written(backend, editions):
    rules = [adding(lambda k=k: k)() for k in range(editions)]
    assert [final_v(rule, 1, backend=backend) for rule in rules] == list(range(editions))


@pytest.mark.slow_after_first
@PATHS
@pytest.mark.parametrize("reached", ["directly", "by jit", "by cond", "by an array"])
def test_a_changed_global_is_seen(backend, reached):
    step, array = 0.125, np.array([0.125, 0])

    def read():
        return step

    amount = {
        "directly": read,
        "by jit": jax.jit(read),
        "by cond": lambda: jax.lax.cond(jnp.array(True), read, read),
        "by an array": lambda: jnp.asarray(array).sum(),
    }
    rule = adding(amount[reached])()
    assert final_v(rule, backend=backend) == 1.25
    step = array[0] = 0.5
    assert final_v(rule, backend=backend) == 5


def test_the_traces_of_earlier_calls_do_not_pile_up(monkeypatch):
    def traces_alive_after(calls):
        assert [final_v(rule) for _ in range(calls)] == [10] * calls
        gc.collect()
        return sum(type(each) is Jaxpr for each in gc.get_objects())

    monkeypatch.setattr("hetjax.numerics.editions._EDITIONS_KEPT", 3)
    rule = adding(lambda: 1)()
    assert traces_alive_after(6) >= traces_alive_after(6)


def test_a_new_callback_is_called():
    def rule(amount):
        number = jax.ShapeDtypeStruct((), np.float32)
        return adding(lambda: jax.pure_callback(lambda: np.float32(amount), number))()

    assert [final_v(rule(amount), backend="vmap") for amount in (1, 2)] == [10, 20]


@pytest.mark.slow_after_first
@PATHS
def test_an_optimiser_that_closes_over_a_changed_number(backend):
    def sgd(rate):
        return optax.sgd(rate, momentum=momentum)

    def run(optimizer, backend):
        return hj.simulate(PAPER, (hj.ActorCritic(optimizer, 0.1), COIN), 300, 1, backend=backend)

    for momentum in (0.1, 0.99):
        fresh = functools.partial(optax.sgd, momentum=momentum)
        assert_same_paths(run(sgd, backend), run(fresh, "numpy"))


@pytest.mark.parametrize("edited", ["init", "update", "estimates"])
def test_a_checkpoint_is_refused_after_any_method_has_changed(edited, tmp_path):
    numbers = {"init": 1.0, "update": 2.0, "estimates": 3.0}

    @jax.tree_util.register_dataclass
    @dataclasses.dataclass(frozen=True)
    class Edited(adding(lambda: numbers["update"])):
        def init(self, view):
            return jnp.full(view.states, numbers["init"])

        def estimates(self, v):
            return Estimates(v=v * numbers["estimates"])

    assert [final_v(Edited(), checkpoint=tmp_path) for _ in range(2)] == [63, 63]
    numbers[edited] = 4.0
    with pytest.raises(ValueError, match="another experiment"):
        final_v(Edited(), checkpoint=tmp_path)


def test_a_checkpoint_is_refused_after_a_jitted_schedules_array_has_changed(tmp_path):
    sizes = np.array([0.5, 0.25])
    schedule = jax.jit(lambda visits: jnp.asarray(sizes)[(visits > 3).astype(int)])
    final_v(hj.LocalQ(alpha=schedule), checkpoint=tmp_path)
    sizes = np.array([0.5, 0.125])
    with pytest.raises(ValueError, match="another experiment"):
        final_v(hj.LocalQ(alpha=schedule), checkpoint=tmp_path)


@pytest.mark.slow
def test_another_process_recognises_the_same_code(tmp_path):
    script = f"""
import hetjax as hj, optax
agent = hj.ActorCritic(optax.adam(0.1), alpha=optax.linear_schedule(0.5, 0.1, 9))
hj.simulate(hj.games.paper_example(), (agent, agent), 5, 1, checkpoint={str(tmp_path)!r})
"""
    exec(script, {})
    finished = python("-c", script)
    assert finished.returncode == 0, finished.stderr


def test_kernels_on_disk_are_found_by_content_and_replaced_if_damaged(
    tmp_path, monkeypatch, compilations
):
    def in_a_new_process(amount):
        compiling._load.cache_clear()
        compilations.clear()
        return final_v(adding(lambda: amount)()), len(compilations)

    monkeypatch.setattr(cache, "folder", tmp_path)
    assert list(map(in_a_new_process, [1, 1, 2])) == [(10, 3), (10, 0), (20, 1)]
    for number, path in enumerate(tmp_path.iterdir()):
        path.write_bytes(path.read_bytes()[: -number - 1] + b"?")
    assert in_a_new_process(1) == (10, 3)
    monkeypatch.setattr(cache, "folder", tmp_path / "missing")
    assert in_a_new_process(1) == (10, 3)
