"""Large games: successor lists, and a stage whose cost does not grow with the states."""

import dataclasses
import re

import jax
import numpy as np
import pytest

import hetjax as hj
from benchmarks.contenders.plain_q import PlainQ
from hetjax.experiment.experiment import Experiment
from hetjax.experiment.sweep import make_grid
from hetjax.games.storage import stack
from hetjax.run.dispatcher import Dispatcher
from tests.helpers import SMOOTH, adding, assert_same_paths

SPARSE = hj.games.random_sparse(97, (2, 3), 0.8)


def test_a_dense_array_of_few_successors_is_stored_as_lists():
    game = hj.stochastic_game(SPARSE.rewards, SPARSE.transitions, 0.8)
    assert game.successors.shape == (97, 2, 3, 3)
    np.testing.assert_array_equal(game.transitions, SPARSE.transitions)
    np.testing.assert_allclose(hj.solve(game).values, hj.solve(SPARSE).values, rtol=1e-12)


def test_lists_and_dense_rows_stack_into_the_same_games():
    games = [
        hj.games.random(12, 2),
        hj.games.random_sparse(12, 2),
        hj.games.random_sparse(12, 2, successors=20),
    ]
    stacked = stack(games)
    for i, game in enumerate(games):
        np.testing.assert_allclose(
            jax.tree.map(lambda x, i=i: x[i], stacked).transitions, game.transitions
        )


@pytest.mark.parametrize("successor", [-1, 97, 0.5, np.nan])
def test_a_successor_that_is_no_state_is_refused(successor):
    successors = SPARSE.successors.astype(float)
    successors[5, 1, 2, 0] = successor
    with pytest.raises(ValueError, match=r"successors\[5, 1, 2, 0\] is .* from 0 to 96"):
        hj.sparse_game(SPARSE.rewards, successors, SPARSE.probabilities, 0.8)


def test_a_sparse_game_follows_the_reference():
    fast, slow = (hj.simulate(SPARSE, SMOOTH, 2000, 2, backend=name) for name in ("jax", "numpy"))
    assert_same_paths(fast, slow)


@pytest.mark.parametrize(
    "agents", [SMOOTH, (PlainQ(), hj.ActorCritic("adam"))], ids=["own", "plain"]
)
@pytest.mark.parametrize("runs", [1, 100])
def test_a_stage_on_the_kernel_copies_no_table(agents, runs):
    experiment = Experiment(make_grid(SPARSE, agents), 1, runs)
    with Dispatcher(experiment) as dispatcher:
        stage = dispatcher.backends[0]._path.loop
    # A table's 97 rows would need a loop of their own, beside those over blocks and stages.
    assert len(re.findall(r"^loop\d+:", stage.text, re.MULTILINE)) == 2
    assert stage.scratch_bytes < 97 * 8 * stage.width


@pytest.mark.slow_after_first
@pytest.mark.parametrize("stray", [None, -1, 10**6])
def test_an_index_from_the_game_is_clamped_wherever_it_could_be_out_of_range(stray):
    successors = SPARSE.successors.copy()
    successors[:, 0, 0, 0] = successors[:, 0, 0, 0] if stray is None else stray
    game = dataclasses.replace(SPARSE, successors=successors)  # this passes by the checks

    @jax.tree_util.register_dataclass
    @dataclasses.dataclass(frozen=True)
    class Reader(adding(None)):
        def update(self, v, view, seen):
            return v.at[seen.state].add(v[:40][seen.next_state] / 2 + v[seen.next_state] / 4 + 1)

    runs = (hj.simulate(game, [Reader()] * 2, 200, 8, backend=name) for name in ("kernel", "vmap"))
    assert_same_paths(*runs)
