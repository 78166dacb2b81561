"""Large games: successor lists, and a stage whose cost does not grow with the states."""

import re

import jax
import numpy as np
import pytest

import hetjax as hj
from hetjax.engine import programs, runner
from hetjax.games._storage import stack
from tests.helpers import SMOOTH, assert_same_paths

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


def reachable(computations, name):
    lists = re.findall(
        r"(?:body|to_apply|calls|computations?)=\{?([%\w.\-, ]+)", computations[name]
    )
    called = re.findall(r"%[\w.\-]+", " ".join(lists))
    return {name}.union(*(reachable(computations, other) for other in called))


@pytest.mark.usefixtures("float64")
def test_a_stage_touches_whole_tables_only_to_update_a_row_in_place():
    engine = runner.Engine(stack([SPARSE]), SMOOTH, ("v", "q", "pi", "visits"), "float64", 1)
    agents = jax.tree.map(lambda x: np.array([x]), SMOOTH)
    engine.load((np.zeros(1, np.int32), np.array([0.8]), agents, np.zeros(1, np.uint32)), 0)
    (call,) = engine._calls
    program = engine._compiled(programs.advance_blocks, "slices", engine._keep)
    spans = np.zeros(engine.slots, np.int32)
    text = (
        program.lower(engine._games, call.runs, call.state, call.active, spans).compile().as_text()
    )
    computations = dict(re.findall(r"^(?:ENTRY )?(%\S+) \(.*?\{\n(.*?)^\}", text, re.S | re.M))
    # The loop over stages is the body that calls the most fences.
    bodies = re.findall(r"body=(%[\w.\-]+)", text)
    stage = max(bodies, key=lambda name: computations[name].count("inlineable"))
    inside = reachable(computations, stage) - set(re.findall(r"calls=(%[\w.\-]+)", text))
    whole = [
        (name, operation)
        for computation in inside
        for name, operation in re.findall(
            r"(%\S+) = \w+\[[\d,]*\b97\b[\d,]*\]\S* ([\w-]+)\(", computations[computation]
        )
        if operation not in ("parameter", "get-tuple-element", "bitcast")
    ]
    assert len(whole) == 7  # q, v and pi of each agent, and the visits
    assert all("dynamic-update-slice" in name for name, _ in whole)
