"""Minimax-Q with its solver, and regret matching."""

import numpy as np
import pytest

import hetjax as hj
from tests.helpers import PAPER, PAPER_VALUES, B
from tests.theory.test_empirical_games import clones, mixtures


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-8), ("float32", 1e-3)])
@pytest.mark.parametrize("shape", [(2, 5), (5, 5), (9, 7)])
def test_the_solver_in_the_kernel_agrees_with_solve(shape, dtype, tolerance):
    rng, rows, columns = np.random.default_rng(0), slice(shape[0]), slice(shape[1])
    games = np.concatenate(
        [
            rng.normal(size=(100, *shape)) * 10.0 ** rng.integers(-6, 7, (100, 1, 1)),
            rng.integers(-1, 2, (200, *shape)),
            [kind(rng, 9)[rows, columns] for kind in (clones, mixtures) for _ in range(50)],
            np.ones((1, *shape)),
        ]
    )
    # With a step of 0, Q stays as it starts, and the first stage solves it.
    agents = hj.MinimaxQ(0, alpha=0), hj.Stationary(np.eye(shape[1])[0])
    options = {"sweep": {"initial_q1": games}, "keep": ["v", "policy"], "dtype": dtype}
    found = hj.simulate(hj.matrix_game(games[0]), agents, 1, 1, **options, backend="kernel")
    found = found.sel(trial=0, stage=1, agent=1, state=0)
    for payoffs, v, x in zip(games, found.v.values, found.policy.values[:, rows], strict=True):
        value, slack = hj.solve(hj.matrix_game(payoffs)).values[0], tolerance * abs(payoffs).max()
        assert abs(v - value) <= slack
        assert (x @ payoffs).min() >= value - slack


def test_minimax_q_learns_the_values_against_any_opponent_that_explores():
    result = hj.simulate(PAPER, (hj.MinimaxQ(0.5), hj.Stationary([0.2, 0.8])), 200_000, 4, record=1)
    assert abs(result.v.sel(agent=1) - PAPER_VALUES).max() < 0.01


def test_minimax_q_ends_at_the_maximin_with_its_exploration():
    agents = hj.MinimaxQ(0.2, alpha=1.0), hj.Stationary([0.5, 0.5])
    last = hj.simulate(hj.matrix_game(B), agents, 500, 1, record=1, keep=["v", "q", "policy"])
    last = last.sel(agent=1).squeeze()
    np.testing.assert_allclose(last.policy, 0.8 * np.array([3, 4]) / 7 + 0.1)
    np.testing.assert_allclose([last.v, *last.q], 1 / 7)


def test_regrets_are_what_each_action_would_have_added():
    agents = hj.RegretMatching(), hj.Stationary([0.3, 0.7])
    keep = ["regrets", "plays", "reward", "policy", "v"]
    end = hj.simulate(hj.matrix_game(B), agents, 9, 20, record=1, keep=keep).squeeze().sel(agent=1)
    regrets = end.plays.sum("action1").values @ B.T - end.reward.values[:, None]
    np.testing.assert_array_equal(end.regrets, regrets)
    positive = np.where(regrets.max(1, keepdims=True) > 0, np.maximum(regrets, 0), 1)
    np.testing.assert_allclose(end.policy, positive / positive.sum(1, keepdims=True))
    np.testing.assert_allclose(end.v, end.reward / 9, atol=1e-15)


def test_the_exploitability_of_regret_matching_falls_as_the_square_root():
    game = hj.matrix_game([[0, -1, 0.5], [1, 0, -0.25], [-0.5, 0.25, 0]])
    result = hj.simulate(game, [hj.RegretMatching()] * 2, 100_000, record=[1000, 100_000])
    early, late = hj.diagnose(result, "exploitability").exploitability.mean("trial").values[:, 0]
    assert late < 0.005
    assert early / late == pytest.approx(10, rel=0.3)
