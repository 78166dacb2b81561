"""Optimal strategies of many zero-sum matrix games at once."""

import numpy as np

from hetjax.numerics.arrays import Flags, Floats
from hetjax.theory import hard_games, programs
from hetjax.theory.markov import against, security_levels

_ENTRIES_PER_PROGRAM = 20_000


def minimax(payoffs: Floats, rows: Flags, columns: Flags) -> tuple[Floats, Floats]:
    """Return both players' optimal strategies in games `[m, a, b]` with these legal actions."""
    floors, ceilings = security_levels(payoffs, rows, columns)
    x = (np.arange(rows.shape[1]) == floors.argmax(1)[:, None]).astype(float)
    y = (np.arange(columns.shape[1]) == ceilings.argmin(1)[:, None]).astype(float)

    mixed = np.flatnonzero(floors.max(1) < ceilings.min(1))
    step = _ENTRIES_PER_PROGRAM // payoffs[0].size  # 0 where the simplex method is the slow one
    for first in range(0, len(mixed), step) if step else ():
        part = mixed[first : first + step]
        if solved := programs.by_highs(payoffs[part], rows[part], columns[part]):
            x[part], y[part] = solved

    # HiGHS works to a tolerance, under which a game can hide its whole solution.
    conceded = np.where(rows, against(payoffs, y), -np.inf).max(1)
    earned = np.where(columns, against(payoffs.mT, x), np.inf).min(1)
    for i in np.flatnonzero(conceded - earned > hard_games.rounding(payoffs, x, y)):
        x[i, rows[i]], y[i, columns[i]] = hard_games.improve(
            payoffs[i][np.ix_(rows[i], columns[i])], x[i, rows[i]], y[i, columns[i]]
        )
    return x, y
