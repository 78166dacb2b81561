"""A zero-sum matrix game as a linear program: by HiGHS, or in rational numbers."""

from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from hetjax.numerics.arrays import Flags, Floats

_TIGHTEST = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def by_highs(
    payoffs: Floats, rows: Flags, columns: Flags, tight: bool = True
) -> tuple[Floats, Floats] | None:
    """Solve all the games in one linear program: maximise Σ y subject to `payoffs @ y <= 1`."""
    playable = rows[..., None] & columns[:, None]
    low = payoffs.min((1, 2), keepdims=True, where=playable, initial=np.inf)
    high = payoffs.max((1, 2), keepdims=True, where=playable, initial=-np.inf)
    # Halved, the largest floats have a finite difference.
    shares = (np.clip(payoffs, low, high) / 2 - low / 2) / (high / 2 - low / 2)
    positive = np.where(playable, 1 + shares, 0)
    count = len(payoffs)
    program = linprog(
        -columns.ravel().astype(float),
        A_ub=sparse.bsr_array((positive, np.arange(count), np.arange(count + 1))).tocsr(),
        b_ub=np.ones(rows.size),
        method="highs-ds" if tight else "highs-ipm",
        options=_TIGHTEST if tight else None,
    )
    if not program.success:
        return None
    x = np.maximum(-program.ineqlin.marginals.reshape(rows.shape), 0) * rows
    y = np.maximum(program.x.reshape(columns.shape), 0) * columns
    return x / x.sum(1, keepdims=True), y / y.sum(1, keepdims=True)


def by_fractions(payoffs: Floats) -> tuple[Floats, Floats]:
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
