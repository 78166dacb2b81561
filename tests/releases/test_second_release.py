"""A user's program of the second release, 9653f1b, and the files that it stored.

That release passes these tests too. They use only its public names, so do not edit them to suit a
change.
"""

import dataclasses
import logging
import re
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import xarray as xr

import hetjax as hj
from hetjax.learners import Estimates, respond

STORED = Path(__file__).parents[1] / "fixtures" / "release-2"
GAME = hj.games.paper_example()
VALUES = [0.9684617070, 0.3845267305]
DILEMMA = hj.repeated_game(hj.games.prisoners_dilemma(), discount=0.9)
EXPLORER = hj.QLearning(
    hj.Exponential(0.01, clock="stage"), alpha=0.2, initial_q=hj.Uniform(20, 30)
)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Sampler:
    step: float = 0.1

    def init(self, view):
        return {"q": jnp.zeros((view.states, view.actions))}

    def policy(self, memory, view, state):
        return respond(memory["q"][state], view.legal(state), 0.5)

    def update(self, memory, view, seen):
        q, entry = memory["q"], (seen.state, seen.action)
        target = seen.reward + view.discount * q[seen.next_state].max()
        return {"q": q.at[entry].add(self.step * (target - q[entry]))}

    def estimates(self, memory):
        return Estimates(q=memory["q"], v=memory["q"].max(-1))


ANNEALED = hj.QLearning(alpha=optax.linear_schedule(0.5, 0.1, 100))
KEEP = ["v", "visits", "reward"]
#: Each has a checkpoint that was stopped in its second batch of runs, and its final result.
EXPERIMENTS = {
    "q-learning": {"agents": (EXPLORER, EXPLORER), "sweep": {"epsilon_rate": [0.01, 0.02]}},
    "until": {"agents": (EXPLORER, EXPLORER), "until": hj.Stable(25), "trials": 12},
    "own-rule": {"agents": (Sampler(), EXPLORER), "sweep": {"step": [0.1, 0.2]}},
    "own-rule-until-summary": {
        "agents": (Sampler(), ANNEALED),
        "sweep": {"rival": {"annealed": {}, "own": {"agent2": Sampler(0.3)}}},
        "until": hj.Stable(100),
        "summary": True,
        "trials": 12,
    },
}


def run(name, **changes):
    options = {"stages": 400, "trials": 6, "record": 4, "keep": KEEP}
    return hj.simulate(DILEMMA, **options | EXPERIMENTS[name] | changes)


def swept(taus=(0.1, 0.2), game=GAME, **options):
    sweep = {"tau": taus, "case": {"plain": {}, "blind": {"theta2": 0}}}
    return hj.simulate(game, [hj.LocalQ()] * 2, 100, 3, record=4, sweep=sweep, **options)


def assert_same(found, stored):
    for name, values in stored.items():
        np.testing.assert_allclose(found[name], values, 1e-12, err_msg=name)
    for name in set(stored.coords) - set(stored.dims):
        assert found[name].values.ravel().tolist() == stored[name].values.ravel().tolist(), name


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_a_checkpoint_resumes_to_the_stored_result(name, tmp_path, caplog):
    shutil.copytree(STORED / name, tmp_path / "saved")
    with caplog.at_level(logging.INFO, "hetjax"):
        resumed = run(name, checkpoint=tmp_path / "saved")
    assert re.search(r"Resuming at stage 1\d\d of runs 9 to 12", caplog.text)
    assert_same(resumed, xr.load_dataset(STORED / f"{name}.nc"))


def test_a_stored_result_has_the_numbers_and_marks_of_a_fresh_one():
    stored, fresh = xr.load_dataset(STORED / "swept.nc"), swept()
    assert_same(fresh, stored)
    assert fresh.experiment == stored.experiment
    assert fresh.run_id.sel(tau=0.2, case="blind", trial=2).item() == stored.run_id[1, 1, 2]
    assert fresh.cell_id.sel(tau=0.2, case="blind") == stored.cell_id[1, 1]


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("dimension", "change"), [("trial", {"seed": 1}), ("tau", {"taus": [1]})])
def test_a_stored_result_is_joined_to_a_fresh_one(dimension, change, order):
    stored = xr.load_dataset(STORED / "swept.nc")
    joined = xr.concat([stored, swept(**change)][::order], dimension)
    error = hj.diagnose(joined).error.sel(agent=1)
    np.testing.assert_allclose(error, joined.v.sel(agent=1) - VALUES, atol=1e-9)
    foreign = xr.concat([stored, swept(game=hj.games.random(), **change)][::order], dimension)
    with pytest.raises(ValueError, match="different experiments"):
        hj.diagnose(foreign)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_stored_result_with_until_is_joined_to_a_fresh_one():
    joined = xr.concat([xr.load_dataset(STORED / "until.nc"), run("until", seed=1)], "trial")
    assert len(np.unique(joined.run_id)) == 24
    assert hj.plot.reward(joined).axes


def test_the_ways_to_put_experiments_side_by_side_still_work():
    a, b = swept(), swept(game=hj.games.random())
    dropped = xr.Dataset({"a": a.v.reset_coords(drop=True), "b": b.v.reset_coords(drop=True)})
    overridden = xr.merge([a.v.rename("a"), b.v.rename("b")], compat="override")
    for both in (dropped, overridden):
        np.testing.assert_array_equal(both.b, b.v)
    assert a.to_dataframe().groupby("run_id").ngroups == 12


def test_a_stored_game_opens():
    game = hj.load_game(STORED / "game.json")
    np.testing.assert_array_equal(game.rewards, DILEMMA.rewards)
    np.testing.assert_array_equal(game.transitions, DILEMMA.transitions)
