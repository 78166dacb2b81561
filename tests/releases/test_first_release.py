"""A user's program of the first release, bbab3e9, and the files that it stored.

That release passes these tests too. They use only its public names, so do not edit them to suit a
change.
"""

import dataclasses
import logging
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hetjax as hj
from hetjax.learners import Estimates, one_hot, respond

FIXTURES = Path(__file__).parents[1] / "fixtures"
STORED = FIXTURES / "release-1"
GAME = hj.games.paper_example()
VALUES = [0.9684617070, 0.3845267305]
AGENTS = hj.LocalQ(tau=0.1), hj.LocalQ(theta=0.5, tau=0.1)

# A program may now be warned, but it must go on.
pytestmark = pytest.mark.filterwarnings("ignore:result ")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Averager:
    step: float = 0.1

    def init(self, view):
        return view.table()

    def policy(self, q, view, state):
        return respond(q[state], view.legal(state), 0.5)

    def update(self, q, view, seen):
        played = one_hot(seen.action, view.actions)
        return q.add(seen.state, self.step * played * (seen.reward - q[seen.state]))

    def estimates(self, q):
        return Estimates(q=q.values, v=jnp.max(q.values, -1))


def swept(game=GAME, **options):
    sweep = {"theta2": [0, 1], "case": {"plain": {}, "warm": {"tau1": 0.3}}}
    return hj.simulate(game, AGENTS, 100, 3, record=4, sweep=sweep, **options)


def with_own_rule(**options):
    agents, sweep = (Averager(), hj.QLearning(tau=0.2)), {"step": [0.1, 0.2]}
    return hj.simulate(GAME, agents, 300, 3, record=4, sweep=sweep, **options)


@pytest.fixture(scope="module", params=["fresh", "reopened"])
def pair(request, tmp_path_factory):
    """Results of two different experiments of one shape."""
    results = swept(), swept(hj.games.random(), seed=1)
    if request.param == "fresh":
        return results
    paths = [tmp_path_factory.mktemp("saved") / "result.nc" for _ in results]
    xr.save_mfdataset(results, paths)
    return [xr.load_dataset(path) for path in paths]


@pytest.mark.parametrize("name", ["v", "q", "pi", "visits"])
def test_variables_of_two_experiments_go_side_by_side(pair, name):
    a, b = (result[name] for result in pair)
    for both in (xr.Dataset({"a": a, "b": b}), xr.merge([a.rename("a"), b.rename("b")])):
        np.testing.assert_array_equal(both.a - both.b, a.values - b.values)
    assert list(a.to_dataframe()) == [name]
    assert list(a.to_dataframe("a").join(b.to_dataframe("b"))) == ["a", "b"]
    assert list(pair[0][[name]].to_dataframe()) == [name]
    assert set(xr.concat([a, b], "experiment").coords) == set(a.dims)
    assert len(pd.concat([a.to_series(), b.to_series()], axis=1)) == a.size


def test_a_whole_result_becomes_a_table(pair):
    table = pair[0].to_dataframe().reset_index()
    assert len(table) == pair[0].q.size
    np.testing.assert_allclose(
        table.groupby("stage").v.mean(), pair[0].v.mean(set(pair[0].v.dims) - {"stage"})
    )


@pytest.mark.parametrize("change", [lambda x: x.reset_coords(drop=True), lambda x: x[["v"]]])
def test_a_result_with_fewer_coordinates_is_diagnosed(pair, change):
    np.testing.assert_array_equal(hj.diagnose(change(pair[1])).error, hj.diagnose(pair[1]).error)


def test_a_stored_result_is_what_the_experiment_gives_now():
    stored = xr.load_dataset(STORED / "seed-0.nc")
    for name, values in swept().items():
        xr.testing.assert_allclose(values, stored[name], rtol=1e-9)
    assert hj.plot.values(STORED / "seed-0.nc").axes


@pytest.mark.parametrize("dimension", ["trial", "job"])
def test_stored_seeds_are_joined_and_diagnosed(dimension):
    parts = [xr.load_dataset(STORED / f"seed-{seed}.nc") for seed in (0, 1)]
    joined = xr.concat(parts, dimension)
    error = hj.diagnose(joined, "error").error.sel(agent=1)
    expected = joined.v.sel(agent=1) - VALUES
    np.testing.assert_allclose(error.transpose(*expected.dims), expected, atol=1e-9)


def test_a_stored_seed_is_joined_to_a_fresh_one_without_its_marks():
    parts = xr.load_dataset(STORED / "seed-0.nc"), swept(seed=1).reset_coords(drop=True)
    joined = xr.concat(parts, "trial")
    error = hj.diagnose(joined).error.sel(agent=1)
    np.testing.assert_allclose(error, joined.v.sel(agent=1) - VALUES, atol=1e-9)


def test_a_checkpoint_with_a_users_rule_resumes(tmp_path, caplog):
    shutil.copytree(STORED / "own-rule", tmp_path / "saved")
    with caplog.at_level(logging.INFO, "hetjax"):
        resumed = with_own_rule(checkpoint=tmp_path / "saved")
    assert "Resuming at stage 1" in caplog.text
    for name, values in xr.load_dataset(STORED / "own-rule.nc").items():
        xr.testing.assert_allclose(resumed[name], values, rtol=1e-9)


def test_a_stored_game_opens():
    game = hj.load_game(STORED / "game.json")
    np.testing.assert_allclose(hj.solve(game).values, VALUES)
