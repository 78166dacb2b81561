"""Reductions along a row, and rows with one spike, at the numbers where they could go wrong."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.compiler.oracle import RUNS, assert_agree, pairs
from tests.helpers import with_slow

CASES = [(length, dtype) for length in (8, 15, 41, 130) for dtype in ("float64", "float32")]


@pytest.mark.parametrize("case", with_slow(CASES, quick=[(15, "float64")]), ids=str)
def test_extremes_of_a_row_with_ties_zeros_and_nans(case, rng):
    def reduce(table, i, j, new):
        def extremes(row):
            return row().max(), row().min(), row().argmax(), row().argmin(), (row() > 0).sum()

        patched = table.at[i, j].set(new)
        masked = lambda: jnp.where(table[0] < 1, patched[i], -jnp.inf)  # noqa: E731
        return list(map(extremes, [lambda: table[i], lambda: patched[i], masked]))

    (length, dtype), runs = case, 8 * RUNS
    numbers = np.array([0.0, -0.0, -1, 1, -np.inf, np.inf, np.nan], dtype)
    # Each run has a few kinds of number, so that a zero or an infinity is often the extreme.
    kinds = rng.choice(numbers, (runs, 3), p=[0.3, 0.3, 0.15, 0.1, 0.05, 0.05, 0.05])
    picks = rng.choice(3, (runs, 3 * length), p=[0.85, 0.1, 0.05])
    tables = np.take_along_axis(kinds, picks, 1).reshape(runs, 3, length)
    i, j = rng.integers(0, 3, runs), rng.integers(0, length + 2, runs)
    assert_agree(reduce, tables, i, j, rng.choice(numbers, runs), widths=(1, 4, 8))


@pytest.mark.parametrize("length", with_slow([1, 2, 9, 40], quick=[9]))
def test_a_row_with_one_spike(length, rng):
    def spiked(inside, outside, k, table):
        rows = [
            jnp.where(jnp.arange(length) == k, inside, outside),
            jnp.full(length, outside).at[k].set(inside),
            jnp.where(jax.nn.one_hot(k, length) > 0, -inside, outside),
            jnp.where(jnp.arange(length) == k + 1, inside, jax.nn.one_hot(k, length)),
            jnp.where(k.astype(jnp.uint8) == jnp.arange(length, dtype=jnp.uint8), k, 2),
        ]
        along = jnp.where(jnp.arange(length) == k, inside, table[k % 2]).max()
        return [(row, row.argmax(), row.argmin(), row[k]) for row in rows], along

    inside, outside = (np.tile(x, 4) for x in pairs("float64"))
    k = np.repeat([0, -1, length - 1, length], len(inside) // 4)
    assert_agree(spiked, inside, outside, k, rng.normal(size=(len(k), 2, length)))
