import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import hetjax as hj
from hetjax.engine import kernel
from hetjax.engine.engine import Engine
from hetjax.experiment.experiment import Experiment
from hetjax.experiment.sweep import make_grid
from hetjax.run import tasks
from tests.engine.test_records import SWAPPING
from tests.helpers import PAPER, adding, assert_same_paths, awkward_game
from tests.run.test_checkpoint import interrupt, run

KEEP = ["q", "visits", "policy", "reward", "position"]
EXPLORERS = (
    hj.QLearning(hj.Exponential(0.01, clock="stage"), alpha=0.3, initial_q=hj.Uniform(0, 1)),
    hj.individual_q(0.3),
)


def first_stable_stage(policy, n):
    """From the policy at every stage, `[stage, ...]`."""
    likeliest = np.nan_to_num(policy, nan=-1).argmax(-1)
    stable = (k for k in range(n, len(policy)) if (likeliest[k - n : k] == likeliest[k]).all())
    return next(stable, np.inf)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("agents", "backend"),
    [
        *((EXPLORERS, backend) for backend in ("kernel", "vmap", "numpy")),
        ((hj.JointQ(0.1, synchronous=True), hj.ActorCritic("adam", 0.1)), "kernel"),
    ],
)
def test_a_trial_stops_where_its_recorded_policies_say(agents, backend):
    game, options = awkward_game(), {"record": range(201), "keep": KEEP}
    free = hj.simulate(game, agents, 200, 6, **options)
    stopped = hj.simulate(game, agents, 200, 6, **options, backend=backend, until=hj.Stable(25))
    stages = [first_stable_stage(policy, 25) for policy in free.policy.values]
    assert stopped.stopped_at.values.tolist() == stages
    assert len(set(stages)) > 2
    held = free.isel(stage=np.minimum(free.stage, stopped.stopped_at).astype(int).variable)
    assert_same_paths(stopped[list(free)], held)


def test_a_users_rule_is_watched_in_every_state():
    @jax.tree_util.register_dataclass
    @dataclasses.dataclass(frozen=True)
    class Remote(adding(lambda: 1)):
        """Changes its mind about state 1 at stage 3, which is played in state 0."""

        def policy(self, v, view, state):
            return jnp.where((state == 1) & (v[0] >= 3), jnp.eye(2)[1], jnp.eye(2)[0])

    agents = Remote(), hj.Stationary([1, 0])
    for n, stages, expected in ((2, 99, 2), (4, 7, 7), (4, 6, np.inf)):
        result = hj.simulate(SWAPPING, agents, stages, 1, record=[1], until=hj.Stable(n))
        assert (result.stopped_at.item(), result.stage.values.tolist()) == (expected, [1])


@pytest.mark.usefixtures("small_batches")
def test_the_work_follows_the_mean_length_and_not_the_longest(monkeypatch):
    played, advance = [], Engine.advance

    def counted(self, spans, is_recorded=True):
        played.append(sum(len(own) for own, _ in self._shards) * sum(spans))
        return advance(self, spans, is_recorded)

    monkeypatch.setattr(Engine, "advance", counted)
    agents = [hj.QLearning(0.3, alpha=hj.Power(0.6))] * 2
    result = hj.simulate(PAPER, agents, 10**9, 3000, keep="visits", until=hj.Stable(1000))
    assert result.stopped_at.max() > 3 * result.stopped_at.mean()
    assert sum(played) < 1.25 * result.stopped_at.sum()
    assert (result.visits.isel(stage=-1).sum("state") == result.stopped_at).all()


@pytest.mark.slow
@pytest.mark.usefixtures("small_batches")
def test_a_summary_and_a_resumed_run_agree_with_the_whole(tmp_path):
    options = {"agents": EXPLORERS, "until": hj.Stable(40), "keep": KEEP}
    options["sweep"] = {"rule": {"cold": {"tau2": 0.01}, "still": {"alpha": 0}, "same": {}}}
    whole = run(**options)
    for first_run in (0, 2000):
        interrupt(tmp_path, first_run, 70, **options)
    xr.testing.assert_identical(run(tmp_path, **options), whole)
    summary = run(**options, summary=True)
    assert {*np.isinf(whole.stopped_at).any("trial").values} == {False, True}
    flagged = whole.assign(stopped=np.isfinite(whole.stopped_at).astype(float))
    for statistic in summary.statistic.values:
        with np.errstate(invalid="ignore"):
            expected = getattr(flagged, statistic)("trial", skipna=False)
        assert_same_paths(summary.sel(statistic=statistic), expected)
    assert hj.diagnose(whole, "exploitability", strategies="policy").exploitability.min() >= 0


def test_the_progress_counts_a_stopped_run_as_done():
    experiment = Experiment(make_grid(PAPER, EXPLORERS), 100, 10, until=hj.Stable(5))
    task = tasks.Task.fresh(0, range(10))._replace(at=tasks.Bookmark(range(10), 10, stopped=6))
    assert tasks.runs_left(experiment, task) == pytest.approx(3.6)


@pytest.mark.slow
def test_the_debugger_stops_and_counts_alike():
    options = {"keep": KEEP, "until": hj.Stable(3), "record": 3}
    with jax.debug_nans():
        found = hj.simulate(PAPER, EXPLORERS, 20, 2, **options)
    assert_same_paths(found, hj.simulate(PAPER, EXPLORERS, 20, 2, **options))


def test_misuse_is_refused():
    with pytest.raises(ValueError, match="give a Stable"):
        hj.simulate(PAPER, EXPLORERS, 5, until=100)
    with pytest.raises(ValueError, match="n is 0"):
        hj.Stable(0)


@pytest.mark.slow
@pytest.mark.parametrize("until", [None, hj.Stable(300)])
def test_large_tables_are_read_only_at_records_and_give_the_same_result(until, monkeypatch):
    game, rule = hj.repeated_game(hj.games.prisoners_dilemma(), discount=0.9), hj.QLearning(0.01)
    options = {"record": [5, 700, 4000], "keep": ["q", "policy"], "until": until}
    usual = hj.simulate(game, [rule] * 2, 4000, 20, **options)
    monkeypatch.setattr(kernel, "_LEAST_ENTRIES_SKIPPED", 0)
    monkeypatch.setattr(kernel, "_programs_of", kernel._Programs)
    assert hj.simulate(game, [rule] * 2, 4000, 20, **options).identical(usual)
