"""The textbook's full tableau, with Bland's rule, so that it picks the optimum that JAX's does."""

import numpy as np

from hetjax.numerics.arrays import Floats
from hetjax.numerics.maximin import TOLERANCES


def simplex(payoffs: Floats) -> tuple[Floats, Floats]:
    """Return both players' optimal strategies in a matrix game."""
    (m, n), (least_gain, least_entry) = payoffs.shape, TOLERANCES["float64"]
    positive = 1 + (payoffs - payoffs.min()) / (np.ptp(payoffs) or 1)
    table = np.block([[positive, np.eye(m), np.ones((m, 1))], [-np.ones(n), np.zeros(m + 1)]])
    basis = np.arange(n, n + m)
    while (improving := np.flatnonzero(table[-1, :-1] < -least_gain)).size:
        j = improving[0]
        candidates = np.flatnonzero(table[:-1, j] > least_entry)
        ratios = table[candidates, -1] / table[candidates, j]
        i = min(candidates[ratios <= ratios.min() + least_gain], key=basis.__getitem__)
        row = table[i] / table[i, j]
        table -= np.outer(table[:, j], row)
        table[i], basis[i] = row, j
    y = np.zeros(n + m)
    y[basis] = table[:-1, -1]
    x, y = np.maximum(table[-1, n:-1], 0), np.maximum(y[:n], 0)
    return x / x.sum(), y / y.sum()
