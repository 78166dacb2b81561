import numpy as np
import pytest

import hetjax as hj
from hetjax.games.sums import constant_sum, describe
from tests.helpers import B

W = np.array([[0.5, 0.7, 0.4], [0.3, 0.5, 0.8], [0.6, 0.2, 0.5]])
CHANCES = np.random.default_rng(0).random((8, 8))


def printed(table, style):
    return np.array([[float(style(x)) for x in row] for row in table])


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
def test_win_rates_are_solved_at_any_precision(dtype):
    solution = hj.solve(hj.matrix_game(W.astype(dtype), 1 - W.astype(dtype)))
    assert solution.values[0] == pytest.approx(0.5, abs=float(np.finfo(dtype).eps))


@pytest.mark.parametrize(
    ("first", "second", "constant"),
    [
        (np.float32(W), 1 - np.float32(W), 1),
        (np.float32(CHANCES), np.float32(7.5 - CHANCES), 7.5),
        (np.float32(1e9 * CHANCES), np.float32(1e9 - 1e9 * CHANCES), 1e9),
        (np.float32(CHANCES), -CHANCES, 0),
        (printed(np.float32(W), str), printed(1 - np.float32(W), str), 1),
        *(
            (printed(np.float32(x), style.format), printed(1 - np.float32(x), style.format), 1)
            for style in ("{:.9g}", "{:.10f}")
            for x in (W, CHANCES)
        ),
        (printed(CHANCES, "{:g}".format), printed(100 - CHANCES, "{:g}".format), 100),
        (np.floor(CHANCES * 1e4) / 1e4, np.round(1 - CHANCES, 4), 1),
        ([[0, 1], [-np.finfo(float).max, 0]], [[0, -1], [np.finfo(float).max, 0]], 0),
    ],
)
def test_a_constant_sum_is_recognised_through_its_rounding(first, second, constant):
    assert constant_sum(hj.matrix_game(first, second)) == constant


@pytest.mark.parametrize(
    ("first", "second"),
    [
        *((B, np.diag([nudge, 0]) - B) for nudge in (1, 0.5, 1e-3, 1e-6, 1e-7, 1e-10)),
        *((W, np.diag([nudge, 0, 0]) + 1 - W) for nudge in (0.1, 0.01, 1e-3, 1e-5, 1e-9)),
        (1e6 * B, np.eye(2) - 1e6 * B),
        (CHANCES, 1e-9 * CHANCES.T - CHANCES),
        (np.float32(CHANCES), np.float32(1e-5 * CHANCES.T - CHANCES)),
        ([[1, 0], [0, 1], [-1e9, -1e9]], [[0, 0], [0, -1], [1e9, 1e9]]),
        (np.float32([[0.1, 0], [-1e9, -1e9]]), np.float32([[-0.2, 0], [1e9, 1e9]])),
    ],
)
def test_a_difference_that_rounding_does_not_explain_is_general_sum(first, second):
    assert constant_sum(hj.matrix_game(first, second)) is None


def test_a_description_says_if_the_sum_is_only_nearly_constant():
    assert describe(hj.games.soccer()) == "760 states, 5 × 5 actions, zero-sum"
    rounded = hj.matrix_game(np.float32(W), 1 - np.float32(W))
    assert describe(rounded) == "3 × 3 actions, constant-sum (1) but for rounding"
