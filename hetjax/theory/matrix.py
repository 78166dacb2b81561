"""Optimal strategies of many zero-sum matrix games at once."""

from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from hetjax.numerics.arrays import Flags
from hetjax.theory.markov import EPSILON, Floats, against

_ENTRIES_PER_PROGRAM = 20_000
_MOST_EXACT_ENTRIES = 900
_TIGHTEST = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def minimax(payoffs: Floats, rows: Flags, columns: Flags) -> tuple[Floats, Floats]:
    """Return both players' optimal strategies in games `[m, a, b]` with these legal actions."""
    floors = np.where(rows, np.where(columns[:, None], payoffs, np.inf).min(2), -np.inf)
    ceilings = np.where(columns, np.where(rows[..., None], payoffs, -np.inf).max(1), np.inf)
    x = (np.arange(rows.shape[1]) == floors.argmax(1)[:, None]).astype(float)
    y = (np.arange(columns.shape[1]) == ceilings.argmin(1)[:, None]).astype(float)

    mixed = np.flatnonzero(floors.max(1) < ceilings.min(1))
    step = max(1, _ENTRIES_PER_PROGRAM // payoffs[0].size)
    for part in (mixed[first : first + step] for first in range(0, len(mixed), step)):
        if solved := _highs(payoffs[part], rows[part], columns[part]):
            x[part], y[part] = solved

    # HiGHS works to a tolerance, which a badly scaled game can hide its whole solution under.
    gaps = np.where(rows, against(payoffs, y), -np.inf).max(1) - np.where(
        columns, against(payoffs.swapaxes(1, 2), x), np.inf
    ).min(1)
    rounding = 1024 * EPSILON * (x * against(abs(payoffs), y)).sum(1)
    for i in np.flatnonzero(gaps > rounding):
        if rows[i].sum() * columns[i].sum() <= _MOST_EXACT_ENTRIES:
            x[i, rows[i]], y[i, columns[i]] = _exact(payoffs[i][np.ix_(rows[i], columns[i])])
    return x, y


def _highs(payoffs: Floats, rows: Flags, columns: Flags) -> tuple[Floats, Floats] | None:
    """Solve all the games in one linear program: maximise Σ y subject to `payoffs @ y <= 1`."""
    playable = rows[..., None] & columns[:, None]
    low = payoffs.min((1, 2), keepdims=True, where=playable, initial=np.inf)
    high = payoffs.max((1, 2), keepdims=True, where=playable, initial=-np.inf)
    positive = np.where(playable, 1 + (np.clip(payoffs, low, high) - low) / (high - low), 0)
    count = len(payoffs)
    program = linprog(
        -columns.ravel().astype(float),
        A_ub=sparse.bsr_array((positive, np.arange(count), np.arange(count + 1))).tocsr(),
        b_ub=np.ones(rows.size),
        method="highs-ds",
        options=_TIGHTEST,
    )
    if not program.success:
        return None
    x = np.maximum(-program.ineqlin.marginals.reshape(rows.shape), 0) * rows
    y = np.maximum(program.x.reshape(columns.shape), 0) * columns
    return x / x.sum(1, keepdims=True), y / y.sum(1, keepdims=True)


def _exact(payoffs: Floats) -> tuple[Floats, Floats]:
    """Solve the same program by the simplex method in rational numbers, with Bland's rule."""
    height, width = payoffs.shape
    exact = np.vectorize(Fraction, otypes=[object])
    tableau = exact(np.eye(height + 1, width + height + 1, width))
    tableau[:-1, :width] = exact(payoffs) - Fraction(payoffs.min()) + 1
    tableau[:-1, -1], tableau[-1, :width], tableau[-1, -1] = Fraction(1), Fraction(-1), Fraction(0)
    basis = list(range(width, width + height))
    while (improving := np.flatnonzero(tableau[-1, :-1] < 0)).size:
        column = int(improving[0])
        _, _, row = min(
            (tableau[i, -1] / tableau[i, column], basis[i], i)
            for i in np.flatnonzero(tableau[:-1, column] > 0)
        )
        pivot = tableau[row] / tableau[row, column]
        tableau -= np.outer(tableau[:, column], pivot)
        tableau[row], basis[row] = pivot, column
    y = np.zeros(width + height)
    y[basis] = tableau[:-1, -1] / tableau[-1, -1]
    return (tableau[-1, width:-1] / tableau[-1, -1]).astype(float), y[:width]
