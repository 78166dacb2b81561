"""Games as experiments produce them, judged by a duality gap computed here."""

import re

import numpy as np
import pytest

import hetjax as hj
from hetjax.theory import hard_games, nash, programs

RPS = np.array([[0, -1, 1], [1, 0, -1], [-1, 1, 0]])


def single(table):
    return table.astype(np.float32).astype(float)


def mixtures(rng, size):
    players = rng.dirichlet(np.ones(3), size)
    upper = np.triu(single(players @ RPS @ players.T), 1)
    return upper - upper.T


def noise(rng, size):
    return single(rng.normal(size=(size, size + 3)))


def ratings(rng, size):
    skill, u, w = rng.normal(size=(3, size))
    return single(1 / (1 + np.exp(skill - skill[:, None] + np.outer(u, w) - np.outer(w, u))))


def low_rank(rng, size):
    return single(rng.normal(size=(size, 4)) @ rng.normal(size=(4, size)))


def clones(rng, size):
    originals = rng.normal(size=(5, 5))[np.ix_(*rng.integers(5, size=(2, size)))]
    return single(originals + 1e-7 * rng.normal(size=(size, size)))


def forbidden_actions(rng, size):
    payoffs, penalty = (mixtures, ratings)[rng.integers(2)](rng, size), 10.0 ** rng.integers(6, 30)
    rows, columns = (rng.random((2, size)) < 0.3) & (np.arange(size) > 0)
    return np.where(rows[:, None], -penalty, np.where(columns, penalty, payoffs))


def forbidden_pairs(rng, size):
    payoffs = (mixtures, noise)[rng.integers(2)](rng, size)
    payoffs[1:][rng.random(payoffs[1:].shape) < 1 / size] = -(10.0 ** rng.integers(6, 19))
    return payoffs


def many_scales(rng, size):
    return np.diag(10 ** rng.uniform(-4, 4, size))


def assert_optimal(payoffs):
    solution = hj.solve(hj.matrix_game(payoffs))
    x, y = (strategy[0] for strategy in solution.strategies)
    assert min(x.min(), y.min()) >= 0
    assert [x.sum(), y.sum()] == pytest.approx([1, 1], abs=1e-12)
    low, high, slack = (x @ payoffs).min(), (payoffs @ y).max(), 1e-12 * (x @ abs(payoffs) @ y)
    assert high - low <= slack
    assert low - slack <= solution.values[0] <= high + slack


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "kind",
    [mixtures, noise, ratings, low_rank, clones, forbidden_actions, forbidden_pairs, many_scales],
)
def test_no_deviation_gains_more_than_rounding(kind):
    for seed, size in enumerate([4, 9, 14, 25, 40] * 7 + [100, 100, 150]):
        assert_optimal(kind(np.random.default_rng(seed), size))


@pytest.mark.slow
def test_a_thousand_actions_each():
    assert_optimal(forbidden_actions(np.random.default_rng(1), 1000))


def test_a_long_thin_game():
    angles = np.random.default_rng(0).uniform(0, np.pi / 2, 8000)
    assert_optimal(single(np.stack([np.cos(angles), np.sin(angles)], 1)))


@pytest.mark.parametrize("tau", [0, 0.1])
@pytest.mark.parametrize("penalty", [1e9, 1e30, np.finfo(float).max])
def test_a_penalty_only_forbids_its_action(penalty, tau):
    solution = hj.solve(hj.matrix_game(np.vstack([np.eye(30), np.full(30, -penalty)])), tau)
    assert abs(solution.values[0] - 1 / 30) <= solution.error + 1e-17 < 1e-12


def test_penalties_in_a_stochastic_game():
    rewards = [np.vstack([size * np.eye(30), np.full(30, -1e12)]) for size in (30, 60)]
    swaps = np.broadcast_to(np.eye(2)[::-1, None, None], (2, 31, 30, 2))
    # v0 = 1 + v1 / 2, and v1 = 2 + v0 / 2.
    values = hj.solve(hj.stochastic_game(rewards, swaps, 0.5)).values
    np.testing.assert_allclose(values, [8 / 3, 10 / 3], rtol=1e-12)


def singular(*_):
    raise np.linalg.LinAlgError


@pytest.mark.parametrize("size", [20, 150])
def test_another_method_takes_over_from_one_that_fails(monkeypatch, size):
    monkeypatch.setattr(hard_games, "saddle_points", singular)
    assert_optimal((mixtures if size == 20 else noise)(np.random.default_rng(0), size))


def test_the_error_is_judged_against_the_payoffs_that_are_played(monkeypatch):
    monkeypatch.setattr(programs, "by_highs", lambda *_: None)
    monkeypatch.setattr(hard_games, "improve", lambda payoffs, x, y: (x, y))
    with pytest.raises(ValueError, match="could only certify"):
        hj.solve(hj.matrix_game(np.vstack([np.eye(30), np.full(30, -1e12)])))


def test_the_advice_after_a_failure_works(monkeypatch):
    monkeypatch.setattr(nash, "MOST_ITERATIONS", 1)
    game = hj.games.paper_example()
    with pytest.raises(ValueError, match="could only certify") as failure:
        hj.solve(game)
    tolerance = float(re.search(r"tolerance=(\S+)", str(failure.value))[1])
    assert hj.solve(game, tolerance=tolerance).error > 1e-9
