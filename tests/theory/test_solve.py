import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import hetjax as hj
from hetjax.theory import nash
from tests.helpers import PAPER, PAPER_VALUES, B, awkward_game

BLOTTO = [[4, 2, 1, 0], [1, 3, 0, -1], [-2, 2, 2, -2], [-1, 0, 3, 1], [0, 1, 2, 4]]


def gap(payoffs, solution):
    x, y = (strategy[0] for strategy in solution.strategies)
    return (payoffs @ y).max() - (x @ payoffs).min()


def staying_on_the_diagonal(payoffs, discount):
    stays = np.array([np.eye(2), np.zeros((2, 2))])
    return hj.stochastic_game([payoffs, 0 * B], np.stack([stays, 1 - stays], -1), discount)


@pytest.mark.parametrize(
    ("payoffs", "value"),
    [
        (B, 1 / 7),
        ([[0, -1, 1, 1], [1, 0, -1, -1], [-1, 1, 0, 0], [-1, 1, 0, 0]], 0),
        ([[-60, 0, -60], [-60, 0, 0], [0, 0, -20]], -15),
        ([[-60, 0, -60], [-60, 0, 0], [0, 0, -20.0000001]], -60 * 20.0000001 / 80.0000001),
        ([[0]], 0),
        (np.zeros((3, 2)), 0),
        ([[4, -2, 7]], -2),
        (BLOTTO, 14 / 9),
        (1e-9 * B, 1e-9 / 7),
        (1e6 * B, 1e6 / 7),
        (B + 1e9, 1e9 + 1 / 7),
        ([[3, -1, 1e13], [-2, 1, 1e13], [-1e13, -1e13, 0]], 1 / 7),
        ([[1e12, 0], [0, 1e-3]], 1e9 / (1e12 + 1e-3)),
    ],
)
def test_matrix_games(payoffs, value):
    solution = hj.solve(hj.matrix_game(payoffs))
    assert solution.values[0] == pytest.approx(value, rel=1e-12, abs=1e-15 * (value == 0))
    assert gap(np.array(payoffs), solution) <= 2 * solution.error <= 1e-11 * (abs(value) or 1)


@given(arrays(int, st.tuples(st.integers(1, 6), st.integers(1, 6)), elements=st.integers(-2, 2)))
def test_degenerate_games_leave_no_gain_from_deviating(payoffs):
    solution = hj.solve(hj.matrix_game(payoffs))
    assert gap(payoffs, solution) < 1e-12
    assert all(x.min() >= 0 and x.sum() == pytest.approx(1) for x in solution.strategies)


@pytest.mark.parametrize(
    ("game", "values"),
    [
        *((hj.matrix_game(B).with_discount(x), [1 / 7 / (1 - x)]) for x in (0.99, 0.999)),
        *(
            (
                hj.stochastic_game(np.full((3, 2, 2), x), np.full((3, 2, 2, 3), 1 / 3), 0.9),
                [10 * x] * 3,
            )
            for x in (0, 2)
        ),
        (staying_on_the_diagonal([[1, 0], [0, 3]], 0.5), [(2 * math.sqrt(13) - 4) / 3, 0]),
        (hj.matrix_game([[0.75, 0.25], [0.125, 0.5]], [[0.25, 0.75], [0.875, 0.5]]), [11 / 28]),
    ],
)
def test_the_certified_error_covers_the_true_one(game, values):
    solution = hj.solve(game)
    assert abs(solution.values - values).max() <= solution.error + 1e-15 < 1e-8


def test_published_values():
    np.testing.assert_allclose(hj.solve(PAPER).values, PAPER_VALUES, atol=1e-10)
    solution = hj.solve(staying_on_the_diagonal(B, 0.9))
    np.testing.assert_allclose(solution.values, [0.2724965256, 0], atol=1e-10)


def test_illegal_actions_count_for_nothing():
    rewards = [[[-3, -7, -99], [-8, -5, -99], [99, 99, 0]]]
    mask = [[True, True, False]]
    solution = hj.solve(hj.stochastic_game(rewards, np.ones((1, 3, 3, 1)), 0, legal=(mask, mask)))
    assert solution.values[0] == pytest.approx(-41 / 7, abs=1e-13)
    np.testing.assert_allclose(solution.strategies, np.array([[[3, 4, 0]], [[2, 5, 0]]]) / 7)


@pytest.mark.parametrize("seed", range(4))
def test_patient_random_games_satisfy_shapleys_equation(seed):
    game = hj.games.random(6, (3, 4), 0.999, seed)
    solution = hj.solve(game)
    payoffs = game.rewards + 0.999 * game.transitions @ solution.values
    x, y = solution.strategies
    np.testing.assert_allclose(np.einsum("sab,sb->sa", payoffs, y).max(1), solution.values, 1e-12)
    np.testing.assert_allclose(np.einsum("sab,sa->sb", payoffs, x).min(1), solution.values, 1e-12)


def test_a_general_sum_game_is_refused():
    with pytest.raises(ValueError, match="general-sum"):
        hj.solve(awkward_game())


def test_running_out_of_iterations_is_an_error(monkeypatch):
    monkeypatch.setattr(nash, "MOST_ITERATIONS", 1)
    with pytest.raises(ValueError, match="could only certify"):
        hj.solve(staying_on_the_diagonal(B, 0.9))


def test_soccer():
    game = hj.games.soccer()
    solution = hj.solve(game)
    values = dict(zip(game.labels.states, solution.values, strict=True))
    assert game.shape == (760, 5, 5)
    assert values["A13 B21 ball A"] == pytest.approx(0.21848444, abs=1e-8)
    assert values["A13 B21 ball B"] == pytest.approx(-0.21848444, abs=1e-8)
    assert values["A11 B10 ball A"] == pytest.approx(0.31521849, abs=1e-8)
    assert solution.error < 1e-10


@pytest.mark.parametrize("discount", [0.99, 0.999])
def test_the_big_match(discount):
    solution = hj.solve(hj.games.big_match(discount))
    assert solution.values[0] == pytest.approx(0.5 / (1 - discount), abs=1e-7)
    assert solution.strategies[0][0, 0] == pytest.approx((1 - discount) / (2 - discount), abs=1e-9)
