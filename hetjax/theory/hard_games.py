"""One matrix game that is large, nearly degenerate or badly scaled.

Each method's strategies are judged by what they guarantee in the whole game, and each player keeps
its best strategy so far. So a method that fails costs only time.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from hetjax.numerics.arrays import Flags, Floats
from hetjax.theory import programs
from hetjax.theory.markov import EPSILON, against
from hetjax.theory.quantal import saddle_points

Strategies = tuple[Floats, Floats]

# Rational arithmetic is the quickest method up to the first size, and bearable up to the second.
_FEW_ENTRIES, _MOST_EXACT_ENTRIES = 100, 900
# Limits the two steps whose cost is quadratic in the actions: `saddle_points`, and elimination.
_MOST_ACTIONS = 5000
_MOST_ELIMINATIONS = 8


def improve(payoffs: Floats, x: Floats, y: Floats) -> Strategies:
    """Return strategies that are optimal up to rounding, or else the best that were found."""
    rows, columns = _undominated(payoffs)
    with np.errstate(all="ignore"):
        for new_x, new_y in _attempts(payoffs[np.ix_(rows, columns)]):
            x = _better(payoffs, x, _spread(new_x, rows))
            y = _better(-payoffs.T, y, _spread(new_y, columns))
            if (payoffs @ y).max() - (x @ payoffs).min() <= rounding(payoffs, x, y):
                break
    return x, y


def rounding(payoffs: Floats, x: Floats, y: Floats) -> Floats:
    """Return the duality gap that rounding explains, at the size of the payoffs that are played."""
    return 1024 * EPSILON * (x * against(abs(payoffs), y)).sum(-1)


def _attempts(payoffs: Floats) -> Iterator[Strategies]:
    if payoffs.size <= _FEW_ENTRIES:
        yield programs.by_fractions(payoffs)
        return
    games = payoffs[None], np.ones((1, len(payoffs)), bool), np.ones((1, payoffs.shape[1]), bool)
    if sum(payoffs.shape) <= _MOST_ACTIONS:
        with contextlib.suppress(np.linalg.LinAlgError):
            saddle = saddle_points(*games, np.zeros((1, 2)))
            yield from _refinements(payoffs, saddle.x[0], saddle.y[0])
    for tight in (True, False):
        if found := programs.by_highs(*games, tight):
            yield from _refinements(payoffs, found[0][0], found[1][0])
    if payoffs.size <= _MOST_EXACT_ENTRIES:
        yield programs.by_fractions(payoffs)


def _refinements(payoffs: Floats, x: Floats, y: Floats) -> Iterator[Strategies]:
    """Yield an approximate solution in several forms, those with exact zeros first."""
    value, size = x @ payoffs @ y, x @ abs(payoffs) @ y
    # An action is in the support if its chance outweighs what playing it loses.
    rows, columns = x * size > value - payoffs @ y, y * size > x @ payoffs - value
    if rows.any() and columns.any():
        played = payoffs[np.ix_(rows, columns)] - value
        with contextlib.suppress(np.linalg.LinAlgError):
            yield (
                _spread(_levelled(played.T, x[rows]), rows),
                _spread(_levelled(played, y[columns]), columns),
            )
    yield x * (x > EPSILON), y * (y > EPSILON)
    yield x, y


def _levelled(payoffs: Floats, y: Floats) -> Floats:
    """Change the chances of the columns by the least shares that make all rows earn the same."""
    terms = (payoffs - payoffs.mean(0)) * y
    system = np.vstack([terms / (abs(terms).max() or 1), y])
    misses = np.append(np.zeros(len(terms)), 1) - system.sum(1)
    y = np.maximum(y * (1 + np.linalg.lstsq(system, misses, rcond=1e-11)[0]), 0)
    return y / y.sum()


def _better(payoffs: Floats, old: Floats, new: Floats) -> Floats:
    return new if (new @ payoffs).min() >= (old @ payoffs).min() else old


def _spread(strategy: Floats, kept: Flags) -> Floats:
    whole = np.zeros(len(kept))
    whole[kept] = strategy
    return whole


def _undominated(payoffs: Floats) -> tuple[Flags, Flags]:
    """Flag the rows and columns that are not weakly dominated. They have the game's value."""
    rows, columns = (np.ones(size, bool) for size in payoffs.shape)
    for _ in range(_MOST_ELIMINATIONS):
        before = rows.sum() + columns.sum()
        rows[rows] = _undominated_rows(payoffs[np.ix_(rows, columns)])
        columns[columns] = _undominated_rows(-payoffs[np.ix_(rows, columns)].T)
        if rows.sum() + columns.sum() == before:
            break
    return rows, columns


def _undominated_rows(payoffs: Floats) -> Flags:
    kept = np.ones(len(payoffs), bool)
    for i in np.argsort(-payoffs.min(1), kind="stable")[:_MOST_ACTIONS]:
        if kept[i]:
            # A few columns clear most rows, which spares comparing all entries.
            suspects = np.flatnonzero(kept & (payoffs[:, :16] <= payoffs[i, :16]).all(1))
            kept[suspects] = (suspects == i) | (payoffs[suspects] > payoffs[i]).any(1)
    return kept
