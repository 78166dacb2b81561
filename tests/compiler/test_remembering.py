"""A loop may remember a function of a row, but only if no other row can have changed."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from hetjax.numerics.shortcuts import as_index
from hetjax.numerics.tables import Table
from tests.compiler.oracle import RUNS, assert_loops_agree, loop_on_kernel, rewritten_loop
from tests.helpers import with_slow

ROWS, COLUMNS = 10, 20
#: Each changes a table from the index `i`, and a number `k` that may be out of range.
LOCAL = {
    "an entry": lambda x, i, k: x.at[i, k].add(k - 7),
    "a row": lambda x, i, k: x.at[i].set(jnp.roll(x[i], k)),
    "a Table": lambda x, i, k: Table.of(x).add((i, k), k - 7).values,
    "twice": lambda x, i, k: x.at[i, k].set(k).at[i, 3].multiply(-1),
    "sometimes": lambda x, i, k: lax.cond(k > 9, lambda: x.at[i, k].add(-9), lambda: x),
}
WIDER = {
    "another row": lambda x, i, k: x.at[k % ROWS, i].add(20 - k),
    "also the next row": lambda x, i, k: x.at[i, k].add(-5).at[i + 1, k].add(9),
    "a column": lambda x, i, k: x.at[:, i].add(3),
    "transposed": lambda x, i, k: x.at[k, i].add(9),
    "two rows": lambda x, i, k: lax.dynamic_update_slice(x, x[:2, :9] * 2, (i, i)),
    "several points": lambda x, i, k: x.at[jnp.stack([i, k]), 2].add(9),
    "everything": lambda x, i, k: (x.at[i, k].add(5) * 3) % 31,
    "sometimes another": lambda x, i, k: jnp.where(k > 9, x.at[i, k].add(9), x.at[1, k].add(9)),
    "chosen by entry": lambda x, i, k: jnp.where(x > 9, x.at[i, k].add(9), x + 1),
}


def first_arrays(rng):
    """The index starts out of range in some runs."""
    index = rng.integers(-2, ROWS + 2, RUNS).astype(np.int32)
    return [index, rng.integers(0, 30, (RUNS, ROWS, COLUMNS)), np.zeros(RUNS, int)]


def best(table, i):
    return table[i].argmax()


def stepping(change, before=best, after=best):
    def step(i, table, total):
        i = as_index(i, ROWS)
        seen = before(table, i)
        table = change(table, i, seen + total % 5 - 2)
        total = total * 3 + seen - 2 * after(table, i)
        return (total % (ROWS + 2) - 1).astype(jnp.int32), table, total

    return step


def remembered(step, own):
    return len(rewritten_loop(step, [], own).carried) - len(own)


@pytest.mark.parametrize("name", with_slow(LOCAL | WIDER, quick=["an entry", "another row"]))
def test_a_function_of_a_row_is_remembered_if_only_that_row_changes(name, rng):
    step, own = stepping((LOCAL | WIDER)[name]), first_arrays(rng)
    assert remembered(step, own) == (name in LOCAL)
    assert_loops_agree(step, own, turns=30)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("before", "after"),
    [
        (best, lambda x, i: x[i].argmin()),
        (best, lambda x, i: best(x, i - 1)),
        (lambda x, i: (x[i] - x[0]).argmax(),) * 2,
        (lambda x, i: x[x[i, 0] % ROWS].argmax(),) * 2,
    ],
)
def test_other_functions_and_other_rows_are_computed_anew(before, after, rng):
    step, own = stepping(LOCAL["an entry"], before, after), first_arrays(rng)
    assert remembered(step, own) == 0
    assert_loops_agree(step, own, turns=30)


def test_a_function_of_a_clock_is_remembered_apart_from_that_of_a_row(rng):
    def weights(table, i, clock):
        return jnp.exp(table[i] / 30) * jnp.exp(-0.1 * clock)

    def step(i, table, clock, total):
        i, later = as_index(i, ROWS), clock + 1
        earlier, after = weights(table, i, clock), table.at[i, 0].add(clock)
        total += (earlier - 2 * weights(after, i, later))[0]
        return (i * 3 + 1) % ROWS, after, later, total

    i, table, _ = first_arrays(rng)
    own = [i, table.astype(float), np.arange(RUNS) / 2, np.zeros(RUNS)]
    assert remembered(step, own) == 2
    assert_loops_agree(step, own, rtol=1e-13)


@pytest.mark.parametrize("width", [1, 4])
def test_a_run_that_halts_keeps_what_it_remembered(width, rng):
    def step(limit, count, *rest):
        return count + 1, *stepping(LOCAL["an entry"])(*rest), count >= limit

    first, limits = first_arrays(rng), np.arange(RUNS) % 3 * 10
    own = [limits, np.zeros(RUNS, int), *map(np.copy, first)]
    loop_on_kernel(step, [], own, 20, width, halts=True)
    for turns in (0, 10, 20):
        for actual, expected in zip(own[2:], first, strict=True):
            np.testing.assert_array_equal(actual[limits == turns], expected[limits == turns])
        loop_on_kernel(stepping(LOCAL["an entry"]), [], first, 10, width)
