"""The loop over stages: runs that halt, and the facts that it builds in."""

import jax.numpy as jnp
import numpy as np
import pytest

from hetjax.compiler import compiling, facts, lowering
from hetjax.compiler.rewriting import rewrite
from hetjax.compiler.tracing import flatten, jaxpr_of
from tests.compiler.oracle import RUNS


def loop(step, shared, own, turns, width, known=facts.Facts(), halts=False):  # noqa: B008
    program = rewrite(flatten(jaxpr_of(step, *shared, *(x[0] for x in own))))
    lowered = lowering.lower_loop(program, len(shared), width, known, halts)
    compiling.Function(lowered, compiling.host()).bind(RUNS, [*shared, *own])(turns)


@pytest.mark.parametrize("width", [1, 4, 8])
def test_a_run_that_halts_stays_as_it_is_while_its_neighbours_go_on(width):
    def step(limit, count, table):
        return count + 1, table.at[count].add(1.0), count >= limit

    limits = np.array([0, 3, 3, 3, 2, 2, 2, 2, 50, 9, 0, 20, *[50] * 4])
    counts, tables = np.zeros(RUNS, int), np.zeros((RUNS, 40))
    loop(step, [], [limits, counts, tables], 20, width, halts=True)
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
    loop(step, [rewards], [sizes, np.arange(RUNS) % 5, total], 5, width, known)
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
    loop(step, [], own, 6, width, halts=True)
    for actual, wanted in zip(own, expected, strict=True):
        np.testing.assert_array_equal(actual, wanted)
