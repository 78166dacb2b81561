"""Branches, loops and gradients against XLA, with neighbouring lanes on different ways."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from hetjax.compiler import lowering
from hetjax.compiler.facts import Facts
from hetjax.compiler.program import UnsupportedError
from hetjax.compiler.rewriting import rewrite, rewrite_loop
from hetjax.compiler.tracing import flatten, jaxpr_of
from tests.compiler.oracle import RUNS, assert_agree, on_kernel
from tests.helpers import with_slow

SIZES = pytest.mark.parametrize("size", with_slow([3, 40], quick=[40]))


@pytest.fixture
def inputs(size, rng):
    return rng.integers(1, 9, (RUNS, 5, size)).astype(float), rng.integers(-1, 6, RUNS)


@SIZES
def test_branches(inputs):
    def branches(x, i):
        ways = [jnp.negative, lambda x: x.at[i].set(0), lambda x: x, lambda x: jnp.sort(x) / 4]

        def nested():
            return lax.cond(i > 3, lambda: (x @ x[i], i), lambda: (x.max(1), -i))

        return {
            "switch": lax.switch(i, ways, x),
            "nested": lax.cond(i > 1, nested, lambda: (x[:, 0], 2 * i)),
            "two tests": jnp.where(i > 2, x @ x[0], jnp.where(x[0, 0] > 4, x.sum(1), 0)),
            "never": jnp.where(i > 99, x @ x[1], 1),
        }

    assert_agree(branches, *inputs, widths=(1, 4, 16))


def change_one_entry_of_each(tables, i):
    def change(table):
        return lax.cond(
            table[0, 0] > 2, lambda: table.at[i, table[1, 1].astype(int)].add(1), table.copy
        )

    once = lax.map(change, tables)
    rows, _ = lax.map(lambda table: (table[i], table * 2), once)
    return jnp.where(i > 0, once, tables), rows


def test_a_loop_over_rows_patches_them_and_copies_none(rng):
    tables, i = rng.integers(1, 5, (RUNS, 3, 6, 7)).astype(float), rng.integers(0, 6, RUNS)
    assert_agree(change_one_entry_of_each, tables, i)

    def stage(i, tables):
        changed, rows = change_one_entry_of_each(tables, i)
        return rows.sum().astype(int) % 6, changed

    large = jax.ShapeDtypeStruct((3, 10_000, 7), float)
    program = rewrite_loop(flatten(jaxpr_of(stage, 0, large)), Facts())
    assert lowering.lower_loop(program, 0, 4, Facts()).scratch_bytes < 10_000


@SIZES
@pytest.mark.parametrize("turns", with_slow([0, 4, 30], quick=[0, 30]))
def test_scans(inputs, turns):
    def scans(x, i):
        def turn(carry, number):
            table, other, total = carry
            moved = table.at[(number + i) % 5].add(other[number % 5] % 3)
            return (other, moved, total + moved[0, 0]), (table[i], number)

        first = x, x[::-1], 0.0
        return [lax.scan(turn, first, jnp.arange(turns), reverse=back) for back in (False, True)]

    assert_agree(scans, *inputs)


@SIZES
def test_each_lane_leaves_a_loop_in_its_own_time(inputs):
    def loops(x, i):
        def inner(number, table):
            return lax.fori_loop(0, number, lambda k, t: t.at[k].add(t[number]), table)

        def halve(row):
            return jnp.where(row > 1, row / 2, row)

        return lax.fori_loop(0, i, inner, x), lax.while_loop(lambda row: row.max() > 1, halve, x[0])

    assert_agree(loops, *inputs, widths=(1, 4, 8))


@pytest.mark.parametrize("size", with_slow([0, 1, 3, 40], quick=[3]))
def test_under_vmap_each_element_leaves_a_loop_in_its_own_time(inputs):
    def halvings(number, row):
        def turn(now):
            count, left, row = now
            return count + 1, left / 2, row.at[count].add(left)

        return lax.while_loop(lambda now: now[1] > 1, turn, (0, number, row))

    def branch(number, row):
        return lax.cond(number > 4, halvings, lambda *given: (-1, *given), number, row)

    def loops(x, i):
        return {
            "while": jax.vmap(halvings)(x[0], x.T),
            "twice mapped": jax.vmap(jax.vmap(halvings, (0, None)), (0, None))(x[:2], x.sum(1)),
            "counted": jax.vmap(lambda n: lax.fori_loop(i, n, jnp.add, 0))(x[1].astype(int)),
            "in a branch": jax.vmap(branch)(x[0], x.T),
            "in a scan": jax.vmap(lambda y: lax.scan(lambda r, n: halvings(n, r)[::-2], y, y))(x.T),
        }

    assert_agree(loops, *inputs)


def test_a_loop_that_a_trial_never_enters_need_not_end():
    def count_down(i):
        return lax.while_loop(lambda pair: pair[0] != 0, lambda p: (p[0] - 1, p[1] + 2), (i, 0))[1]

    def guarded(i):
        def in_scan():
            return lax.scan(lambda total, _: (total + count_down(i), None), 0, length=20)[0]

        def in_loop(pair):
            return pair[0] - 1, pair[1] + count_down(pair[0])

        return (
            lax.cond(i >= 0, count_down, lambda i: i, i),
            lax.cond(i >= 0, in_scan, lambda: i),
            lax.while_loop(lambda pair: pair[0] >= 0, in_loop, (i, 0)),
        )

    assert_agree(guarded, np.arange(-4, 12)[np.arange(RUNS) * 5 % RUNS])


@SIZES
def test_gradients(inputs):
    def loss(x, i):
        hidden = jax.checkpoint(jax.nn.gelu)(x @ x[i] / 50)
        spread = lax.scan(lambda h, row: (jnp.tanh(h + row[0]), h), 0.5, x / 9)[1]
        return jax.nn.log_softmax(hidden)[i] + jax.nn.logsumexp(x[i]) + jax.nn.relu(spread).var()

    assert_agree(jax.value_and_grad(loss), *inputs, rtol=1e-11, atol=1e-13)


def test_a_long_chain_of_operations_on_a_long_row():
    def chain(x):
        for _ in range(600):
            x = 1 - x
        return x

    x = np.arange(160.0).reshape(4, 40)
    np.testing.assert_array_equal(on_kernel(chain, x)[0], x)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: jnp.linalg.cholesky(x), "'cholesky'"),
        (lambda x: jax.debug.print("{}", x), "'debug_print'"),
        (lambda x: lax.fori_loop(0, 9, lambda _, x: (jax.debug.print(""), x)[1], x), "'debug_"),
        (lambda x: x.astype("bfloat16"), "bfloat16"),
        (lambda x: abs(x * 1j), "complex"),
        (lambda x: lax.bitcast_convert_type(x, "int8"), "from float64 to int8"),
        (lambda x: jax.random.uniform(jax.random.key(0, impl="rbg")), "rbg"),
    ],
)
def test_what_cannot_be_lowered_is_named(function, cause):
    with pytest.raises(UnsupportedError, match=cause):
        on_kernel(function, np.ones((4, 2, 2)))


def test_a_parameter_of_a_newer_jax_is_not_ignored():
    program = rewrite(flatten(jax.make_jaxpr(jnp.exp)(1.0)))
    program.operations[0].parameters["base"] = 10
    with pytest.raises(UnsupportedError, match="'exp' with base"):
        lowering.lower_map(program, 0, 1)
