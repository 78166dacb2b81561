"""Optimal strategies of many zero-sum matrix games at once."""

import numpy as np

from hetjax.numerics.arrays import Flags
from hetjax.theory import programs
from hetjax.theory.markov import EPSILON, Floats, against

_ENTRIES_PER_PROGRAM = 20_000
_MOST_EXACT_ENTRIES = 900


def minimax(payoffs: Floats, rows: Flags, columns: Flags) -> tuple[Floats, Floats]:
    """Return both players' optimal strategies in games `[m, a, b]` with these legal actions."""
    floors = np.where(rows, np.where(columns[:, None], payoffs, np.inf).min(2), -np.inf)
    ceilings = np.where(columns, np.where(rows[..., None], payoffs, -np.inf).max(1), np.inf)
    x = (np.arange(rows.shape[1]) == floors.argmax(1)[:, None]).astype(float)
    y = (np.arange(columns.shape[1]) == ceilings.argmin(1)[:, None]).astype(float)

    mixed = np.flatnonzero(floors.max(1) < ceilings.min(1))
    step = max(1, _ENTRIES_PER_PROGRAM // payoffs[0].size)
    for part in (mixed[first : first + step] for first in range(0, len(mixed), step)):
        if solved := programs.by_highs(payoffs[part], rows[part], columns[part]):
            x[part], y[part] = solved

    # HiGHS works to a tolerance, which a badly scaled game can hide its whole solution under.
    gaps = np.where(rows, against(payoffs, y), -np.inf).max(1) - np.where(
        columns, against(payoffs.swapaxes(1, 2), x), np.inf
    ).min(1)
    rounding = 1024 * EPSILON * (x * against(abs(payoffs), y)).sum(1)
    for i in np.flatnonzero(gaps > rounding):
        if rows[i].sum() * columns[i].sum() <= _MOST_EXACT_ENTRIES:
            x[i, rows[i]], y[i, columns[i]] = programs.by_fractions(
                payoffs[i][np.ix_(rows[i], columns[i])]
            )
    return x, y
