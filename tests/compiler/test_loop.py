"""The loop over stages: runs that halt, the facts that it builds in, and what it carries."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from hetjax.compiler import facts, lowering
from tests.compiler.oracle import RUNS, assert_loops_agree, loop_on_kernel, rewritten_loop


@pytest.mark.parametrize("width", [1, 4, 8])
def test_a_run_that_halts_stays_as_it_is_while_its_neighbours_go_on(width):
    def step(limit, count, table):
        return count + 1, table.at[count].add(1.0), count >= limit

    limits = np.array([0, 3, 3, 3, 2, 2, 2, 2, 50, 9, 0, 20, *[50] * 4])
    counts, tables = np.zeros(RUNS, int), np.zeros((RUNS, 40))
    loop_on_kernel(step, [], [limits, counts, tables], 20, width, halts=True)
    np.testing.assert_array_equal(counts, np.minimum(limits, 20))
    np.testing.assert_array_equal(tables, np.arange(40) < counts[:, None])


def test_an_axis_repeats_only_if_all_its_slices_have_the_same_bits():
    rows, middle = np.tile([2.0, 3.0], (4, 1)), np.array([[5.0], [6.0], [5.0]])
    by_run = np.array([[2.0, 2.0], [3.0, 3.0]])
    inputs = dict(enumerate([rows, middle, np.array([0.0, -0.0]), by_run, by_run.T]))
    assert facts.find(inputs, own=[3, 4]).repeats == {(0, 0), (3, 0)}


@pytest.mark.parametrize("width", [1, 4])
def test_repeated_axes_are_read_once_and_change_no_number(width, rng):
    def step(rewards, sizes, i, total):
        return (i + 1) % 5, total + (rewards[i, :, i] * sizes).sum() + jnp.exp2(sizes)[i]

    rewards = np.tile(rng.integers(2, 9, (40, 5)).astype(float), (6, 1, 1))
    sizes = np.arange(RUNS, dtype=float).repeat(40).reshape(RUNS, 40)
    known = facts.find({0: rewards, 1: sizes}, own=[1])
    assert known.repeats == {(0, 0), (1, 0)}
    total = np.zeros(RUNS)
    loop_on_kernel(step, [rewards], [sizes, np.arange(RUNS) % 5, total], 5, width, known)
    np.testing.assert_allclose(total, rewards[0].sum() * sizes[:, 0] + 5 * 2 ** sizes[:, 0], 1e-14)


@pytest.mark.parametrize("width", [1, 4, 8])
@pytest.mark.parametrize(("size", "dtype"), [(5, "uint32"), (203, "uint32"), (7, "int64")])
def test_integers_that_follow_from_themselves_are_read_before_they_advance(size, dtype, width, rng):
    def step(limit, count, x, y, earlier, total):
        return count + 1, y ^ (x << 3), x + y, x, total + (x + y)[1], count >= limit

    x, y = rng.integers(0, 2**31, (2, RUNS, size)).astype(dtype)
    own = [np.arange(RUNS) // 2, np.zeros(RUNS, int), x, y, np.zeros_like(x), np.zeros(RUNS, dtype)]
    expected = [each.copy() for each in own]
    for _ in range(6):
        *news, has_halted = step(expected[0], *(each.T.copy() for each in expected[1:]))
        for old, new in zip(expected[1:], news, strict=True):
            old[~has_halted] = new.T[~has_halted]
    loop_on_kernel(step, [], own, 6, width, halts=True)
    for actual, wanted in zip(own, expected, strict=True):
        np.testing.assert_array_equal(actual, wanted)


@pytest.mark.parametrize("exponent", [0.0, 1.0])
@pytest.mark.parametrize("agents", [2, 20])
def test_an_array_is_left_alone_only_if_nothing_needed_follows_from_it(agents, exponent):
    def step(exponents, counts, idle, clock, late, total):
        sizes = lax.map(lambda x: (x[0] + 1) ** -x[1], (counts, exponents))
        return counts + 1, idle + counts.sum(), clock + 1, clock, total + sizes + late

    exponents = np.full(agents, exponent)
    counts, total = np.zeros((2, RUNS, agents))
    idle, clock, late = np.zeros((3, RUNS))
    known, own = facts.find({0: exponents}, own=[]), [counts, idle, clock, late, total]
    loop_on_kernel(step, [exponents], own, 4, 4, known, needed=[4])
    sizes = 1 + 1 / 2 + 1 / 3 + 1 / 4 if exponent else 4
    np.testing.assert_allclose(total, sizes + (0 + 0 + 1 + 2), 1e-15)
    assert (counts.max(), idle.max(), clock.min()) == (4 * exponent, 0, 4)


def update_each(i, tables, totals):
    def update(own):
        table, total = own
        return table.at[i, table[i].argmax()].add(total % 3 - 2), total + table[i].sum()

    tables, totals = lax.map(update, (tables, totals))
    return lax.map(lambda table: table[i, 0], tables).sum() % 9, tables, totals


def update_each_and_all(i, tables, totals):
    i, tables, totals = update_each(i, tables, totals)
    return i, tables, totals + tables[i % 3, 0, 1]


@pytest.mark.parametrize(("step", "carried"), [(update_each, 7), (update_each_and_all, 3)])
def test_a_few_rows_are_carried_apart_unless_their_array_is_needed_whole(step, carried, rng):
    own = [rng.integers(0, 9, (RUNS, *shape)) for shape in ((), (3, 9, 10), (3,))]
    assert len(rewritten_loop(step, [], own).carried) == carried
    assert_loops_agree(step, own)


def test_the_next_row_of_a_large_table_is_prefetched(rng):
    def step(i, table):
        i = lax.clamp(jnp.int32(0), i, jnp.int32(len(table) - 1))
        return (table[i].sum() - 700).astype(jnp.int32), table.at[i, 0].add(1)

    def prefetches(rows):
        own = [np.zeros(RUNS, np.int32), rng.integers(0, 400, (RUNS, rows, 12))]
        assert_loops_agree(step, own, widths=[4])
        lowered = lowering.lower_loop(rewritten_loop(step, [], own), 0, 4, facts.Facts())
        return "prefetch" in lowered.text

    assert (prefetches(2000), prefetches(20)) == (True, False)


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int32"])
def test_an_index_that_may_have_wrapped_is_still_clamped(dtype, rng):
    def step(flags, total):
        count = sum(jnp.unstack(flags.astype(dtype)))
        rows = [lax.dynamic_slice(jnp.arange(500), [count * x], [1]) for x in (3, 100, 127)]
        return jnp.roll(flags, 1).at[0].set(True), total + sum(rows)[0]

    assert_loops_agree(step, [rng.random((RUNS, 5)) < 0.3, np.zeros(RUNS, int)], turns=4)
