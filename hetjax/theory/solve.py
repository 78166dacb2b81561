"""Exact solutions of zero-sum and constant-sum games."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from hetjax import checks
from hetjax.games.game import Game, check_game
from hetjax.games.storage import stack
from hetjax.numerics.arrays import Floats
from hetjax.theory import logit, nash
from hetjax.theory.markov import NotSolvedError

TOLERANCE = 1e-9
_ENTRIES_AT_ONCE = 2**20

#: A game, and both temperatures.
Problem = tuple[Game, tuple[float, ...]]


@dataclasses.dataclass(frozen=True, eq=False)
class Solution:
    """An equilibrium.

    Attributes:
        values: Agent 1's value in each state, `[s]`.
        strategies: Both agents' strategies, `[s, a1]` and `[s, a2]`.
        error: A bound on the error of `values`, and on each agent's loss if the other deviates.
            For a logit equilibrium it is the residual of its equations, divided by `1 - γ`.
    """

    values: Floats
    strategies: tuple[Floats, Floats]
    error: float


def solve(
    game: Game,
    tau: float | tuple[float, float] = 0.0,
    *,
    regularised: bool = False,
    tolerance: float = TOLERANCE,
) -> Solution:
    """Solve a zero-sum or constant-sum game.

    Args:
        game: The game.
        tau: 0 for a Nash equilibrium. A temperature, or one for each agent, for the logit
            equilibrium: `μ1 = softmax(Q μ2 / τ1)`, `μ2 = softmax(-Qᵀ μ1 / τ2)`, `v = μ1 · Q μ2`.
        regularised: Add `τ1 H(μ1) - τ2 H(μ2)` to each stage's value, as in the paper's `val`.
        tolerance: The largest error to accept, as a share of `max |r| / (1 - γ)`. The solver goes
            on to rounding error if it can.

    Raises:
        ValueError: The game is general-sum, or the tolerance could not be certified.

    >>> import hetjax as hj
    >>> hj.solve(hj.matrix_game([[3, -1], [-2, 1]])).values.round(6).tolist()
    [0.142857]
    """
    taus = np.asarray(checks.within("tau", tau, 0))
    if taus.shape not in ((), (2,)):
        raise checks.InputError(
            f"tau is {checks.brief(tau)}; give a number, or one for each agent."
        )
    problem = check_game(game), tuple(np.broadcast_to(taus, 2).tolist())
    return solve_all([problem], bool(regularised), checks.positive("tolerance", tolerance))[0]


def solve_all(
    problems: Sequence[Problem], regularised: bool = False, tolerance: float = TOLERANCE
) -> list[Solution]:
    """Solve games of one shape together, which for small ones is far faster than one by one."""
    if any(constant_sum(game) is None for game, _ in problems):
        raise checks.InputError(
            "game is general-sum: the agents' rewards do not add up to one constant. "
            "Only zero-sum and constant-sum games can be solved; simulate takes any game."
        )
    solutions = {}
    for numbers in _batches(problems):
        games, taus = (
            stack([problems[i][0] for i in numbers]),
            np.array([problems[i][1] for i in numbers]),
        )
        found = logit.equilibria(games, taus, regularised) if taus.any() else nash.equilibria(games)
        for i, values, x, y, error in zip(numbers, *found, strict=True):
            solutions[i] = Solution(values + 0.0, (x, y), float(error))
    for i, (game, temperatures) in enumerate(problems):
        size = max(abs(game.rewards[game.playable]).max(), *temperatures) / (1 - game.discount)
        if not solutions[i].error <= tolerance * size:
            raise NotSolvedError(
                f"the solver could only certify an error of {solutions[i].error:.3g}, above "
                f"{tolerance * size:.3g}; raise tolerance{' or tau' * any(temperatures)}, "
                "or lower the discount."
            )
    return [solutions[i] for i in range(len(problems))]


def _batches(problems: Sequence[Problem]) -> Iterator[list[int]]:
    for smooth in (False, True):
        numbers = [i for i, (_, taus) in enumerate(problems) if any(taus) == smooth]
        if numbers:
            step = max(1, _ENTRIES_AT_ONCE // problems[numbers[0]][0].probabilities.size)
            yield from (numbers[first : first + step] for first in range(0, len(numbers), step))


def constant_sum(game: Game) -> float | None:
    """Return what the two rewards always add up to, but for rounding; None if that varies."""
    first, second = game.rewards[game.playable], game.column_rewards[game.playable]
    sums, sizes = first + second, abs(first) + abs(second)
    surest = sizes.argmin()
    return float(sums[surest]) if (abs(sums - sums[surest]) <= 1e-14 * sizes).all() else None


def both_values(game: Game, values: Floats) -> Floats:
    """Return `[agent, s]` from agent 1's values in a constant-sum game."""
    return np.stack([values, (constant_sum(game) or 0.0) / (1 - game.discount) - values])
