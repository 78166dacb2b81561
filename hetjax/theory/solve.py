"""Exact solutions of zero-sum and constant-sum games."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from hetjax.games._game import Game, check_game
from hetjax.games._storage import stack
from hetjax.numerics import checks
from hetjax.theory import nash
from hetjax.theory.markov import Floats, NotSolvedError

TOLERANCE = 1e-9


@dataclasses.dataclass(frozen=True, eq=False)
class Solution:
    """An equilibrium.

    Attributes:
        values: Agent 1's value in each state, `[s]`.
        strategies: Both agents' strategies, `[s, a1]` and `[s, a2]`.
        error: A bound on the error of `values`, and on what either agent gains by deviating.
    """

    values: Floats
    strategies: tuple[Floats, Floats]
    error: float


def solve(game: Game, *, tolerance: float = TOLERANCE) -> Solution:
    """Solve a zero-sum or constant-sum game.

    Args:
        game: The game.
        tolerance: The largest error to accept, as a share of `max |r| / (1 - γ)`. The solver goes
            on to rounding error if it can.

    Raises:
        ValueError: The game is general-sum, or the tolerance could not be certified.

    >>> import hetjax as hj
    >>> hj.solve(hj.matrix_game([[3, -1], [-2, 1]])).values.round(6).tolist()
    [0.142857]
    """
    return solve_all([check_game(game)], checks.positive("tolerance", tolerance))[0]


def solve_all(games: Sequence[Game], tolerance: float = TOLERANCE) -> list[Solution]:
    """Solve games of one shape together, which for small ones is far faster than one by one."""
    for game in games:
        if constant_sum(game) is None:
            raise checks.InputError(
                "game is general-sum: the agents' rewards do not add up to one constant. "
                "Only zero-sum and constant-sum games can be solved; simulate takes any game."
            )
    solutions = [
        Solution(values + 0.0, (x, y), float(error))
        for values, x, y, error in zip(*nash.equilibria(stack(games)), strict=True)
    ]
    for game, solution in zip(games, solutions, strict=True):
        allowed = tolerance * abs(game.rewards[game.playable]).max() / (1 - game.discount)
        if not solution.error <= allowed:
            raise NotSolvedError(
                f"the solver could only certify an error of {solution.error:.3g}, above "
                f"{allowed:.3g}; raise tolerance, or lower the discount."
            )
    return solutions


def constant_sum(game: Game) -> float | None:
    """Return what the two rewards always add up to, but for rounding; None if that varies."""
    first, second = game.rewards[game.playable], game.column_rewards[game.playable]
    sums, sizes = first + second, abs(first) + abs(second)
    surest = sizes.argmin()
    return float(sums[surest]) if (abs(sums - sums[surest]) <= 1e-14 * sizes).all() else None


def both_values(game: Game, values: Floats) -> Floats:
    """Return `[agent, s]` from agent 1's values in a constant-sum game."""
    return np.stack([values, (constant_sum(game) or 0.0) / (1 - game.discount) - values])
