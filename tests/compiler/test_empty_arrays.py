"""Arrays without elements, against NumPy and XLA."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from tests.compiler.oracle import assert_agree, edges, on_kernel


@pytest.mark.parametrize("dtype", ["bool", "int8", "uint32", "int64", "float32", "float64"])
def test_a_reduction_of_nothing_gives_its_initial_value(dtype):
    firsts = edges(dtype)

    def extremes(first):
        nothing = jnp.zeros((2, 0), dtype)
        return nothing.max(initial=first), nothing.min(1, initial=first)

    greatest, least = on_kernel(extremes, firsts)
    np.testing.assert_array_equal([greatest, *least.T], [firsts] * 3)

    def others(first):
        nothing = jnp.full((2, 0), first)
        names = ["sum", "prod", "any", "all"]
        bitwise = [jnp.bitwise_and, jnp.bitwise_or, jnp.bitwise_xor] if dtype[0] != "f" else []
        return [getattr(nothing, x)(1) for x in names], [x.reduce(nothing, 1) for x in bitwise]

    assert_agree(others, firsts, widths=[4])


@pytest.mark.parametrize("shape", [(0, 3), (40, 0)], ids=str)
def test_every_kind_of_operation_takes_an_empty_array(shape, rng):
    def operations(x, row, i):
        none, key = jnp.zeros(0, int), jax.random.key(i)
        return {
            "running": [f(x, axis) for f in (lax.cumsum, lax.cummax) for axis in (0, 1)],
            "sorted": [jnp.sort(x), jnp.argsort(x, 0), lax.top_k(row, 0)],
            "reduced": [x.max(0, initial=-5), x.mean(), jax.nn.logsumexp(x, 1), x @ x.T, x.T @ x],
            "searched": [jnp.searchsorted(x.ravel(), row), jnp.searchsorted(row, x)],
            "read": [row[none], lax.dynamic_slice(row, [i], [0]), jnp.bincount(none, length=2)],
            "written": [row.at[none].add(1), lax.dynamic_update_slice(row, x.ravel(), [i])],
            "written to": [x.at[none, none].set(1), x.ravel().at[none].max(2)],
            "arranged": [x.reshape(3, 0, 2), x[::-1], jnp.tile(x, (2, 2)), jnp.roll(x, i)],
            "joined": [jnp.append(row, x), lax.pad(x, row[0], [(1, 1, 1)] * 2), jnp.unstack(x.T)],
            "chosen": lax.cond(i > 1, lambda: (jnp.exp(x), row / 4), lambda: (x, row)),
            "scanned": lax.scan(lambda c, r: (c + r.max(initial=-1), r), row[0], x),
            "carried": lax.fori_loop(0, i, lambda _, c: (c[0] + 1, c[1] * 2), (x, row)),
            "drawn": [jax.random.uniform(key, shape), jax.random.permutation(key, 0)],
        }

    assert_agree(operations, np.zeros((4, *shape)), rng.random((4, 5)), np.arange(4))
