"""Values and optimal strategies of zero-sum stochastic games, with a certificate."""

import dataclasses

import numpy as np

from hetjax.games.game import Game
from hetjax.numerics.arrays import Flags, Floats
from hetjax.theory import hard_games, markov, programs

MOST_ITERATIONS = 500
_PATIENCE = 4
_ENTRIES_PER_PROGRAM = 20_000


def equilibria(games: Game) -> tuple[Floats, Floats, Floats, Floats]:
    """Return agent 1's values, both strategies and the errors of stacked zero-sum games.

    Each round is a step of Shapley's iteration: it solves the stage games `r + γ p v`. What the
    two strategies then guarantee against exact best responses brackets the true values. The next
    `v` is the value of playing them (Newton's step), while that keeps narrowing the bracket, and
    otherwise what agent 1 is guaranteed (Hoffman and Karp's step, which always converges).
    """
    count, (states, height, width) = len(games.rewards), games.shape
    v, floor = np.zeros((count, states)), np.full((count, states), -np.inf)
    values, error = v.copy(), np.full(count, np.inf)
    rows, columns = np.zeros((count, states, height)), np.zeros((count, states, width))
    active, stalled = np.arange(count), np.zeros(count, int)
    for _ in range(MOST_ITERATIONS):
        some = markov.subset(games, active)
        x, y = _stage_strategies(some, v[active])
        played = markov.evaluate(some, x, y)
        low, high, rounding = _bracket(some, x, y, played)
        played = np.clip(played, low, high)
        bound = np.maximum(high - played, played - low).max(1) + rounding

        improved = bound < error[active]
        rose = (low > floor[active] + rounding[:, None]).any(1)
        halved = bound < error[active] / 2
        for best, new in ((values, played), (rows, x), (columns, y), (error, bound)):
            best[active[improved]] = new[improved]
        floor[active] = np.maximum(floor[active], low)
        v[active] = np.where(halved[:, None], np.maximum(played, floor[active]), floor[active])
        stalled[active] = np.where(halved | rose, 0, stalled[active] + 1)
        repeated = markov.discounts(some)[:, 0] == 0
        active = active[(bound > 8 * rounding) & (stalled[active] < _PATIENCE) & ~repeated]
        if not active.size:
            break
    return values, rows, columns, error


def _stage_strategies(games: Game, v: Floats) -> tuple[Floats, Floats]:
    tables = markov.stage_games(games, v), *games.legal
    x, y = _minimax(*(table.reshape(-1, *table.shape[2:]) for table in tables))  # type: ignore[arg-type]
    return x.reshape(*v.shape, -1), y.reshape(*v.shape, -1)


def _bracket(games: Game, x: Floats, y: Floats, guess: Floats) -> tuple[Floats, Floats, Floats]:
    """Return what `x` guarantees, what `y` concedes, and the rounding error of both."""
    high, high_error = markov.best_response(games, y, guess)
    opposed = markov.swap_seats(dataclasses.replace(games, column_rewards=-games.rewards))
    loss, low_error = markov.best_response(opposed, x, -guess)
    return np.minimum(-loss, high), high, np.maximum(high_error, low_error)


def _minimax(payoffs: Floats, rows: Flags, columns: Flags) -> tuple[Floats, Floats]:
    """Return both players' optimal strategies in games `[m, a, b]` with these legal actions."""
    floors, ceilings = markov.security_levels(payoffs, rows, columns)
    x = (np.arange(rows.shape[1]) == floors.argmax(1)[:, None]).astype(float)
    y = (np.arange(columns.shape[1]) == ceilings.argmin(1)[:, None]).astype(float)

    mixed = np.flatnonzero(floors.max(1) < ceilings.min(1))
    if payoffs[0].size <= _ENTRIES_PER_PROGRAM:  # the simplex method is slow in larger games
        for some in markov.slices(len(mixed), _ENTRIES_PER_PROGRAM // payoffs[0].size):
            chosen = mixed[some]
            if solved := programs.by_highs(payoffs[chosen], rows[chosen], columns[chosen]):
                x[chosen], y[chosen] = solved

    # HiGHS works to a tolerance, and a game's solution may depend on smaller differences.
    conceded = np.where(rows, markov.against(payoffs, y), -np.inf).max(1)
    earned = np.where(columns, markov.against(payoffs.mT, x), np.inf).min(1)
    for i in np.flatnonzero(conceded - earned > hard_games.rounding(payoffs, x, y)):
        x[i, rows[i]], y[i, columns[i]] = hard_games.improve(
            payoffs[i][np.ix_(rows[i], columns[i])], x[i, rows[i]], y[i, columns[i]]
        )
    return x, y
