"""Each primitive on whole arrays against XLA: short rows in registers, and long ones in loops."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from tests.compiler.oracle import RUNS, assert_agree, edges, on_kernel
from tests.helpers import with_slow

SHAPES = pytest.mark.parametrize(
    "shape", with_slow([(3, 4), (9, 7), (2, 45)], quick=[(3, 4)]), ids=str
)


def whole_numbers(rng, *shape):
    """Their sums are exact in any order, and they have many ties."""
    return rng.integers(1, 6, (RUNS, *shape)).astype(float)


def wild_indices(rng, *shape, dtype="int32"):
    far = rng.choice(edges(dtype), (RUNS, *shape))
    return np.where(rng.random(far.shape) < 0.6, rng.integers(0, 3, far.shape).astype(dtype), far)


@SHAPES
def test_rearranging(shape, rng):
    def rearranged(x):
        return {
            "flat": x.T.reshape(-1),
            "folded": (x + 1).reshape(shape[::-1]),
            "ordered": lax.reshape(x, (x.size,), dimensions=(1, 0)),
            "strided": x[::-1, 1::2],
            "joined": [jnp.concatenate([x, 2 * x[:, :1], x[:, :0]], 1), jnp.stack([x, -x], 1)],
            "parted": [jnp.split(x, [1], 1), jnp.unstack(x)],
            "padded": lax.pad(x, 7.0, [(-1, 2, 0), (1, -2, 1)]),
            "repeated": [
                jnp.tile(x, (2, 1)),
                jnp.broadcast_to(x[:, None], (shape[0], 2, shape[1])),
            ],
            "rolled": jnp.roll(x, 3),
            "diagonal": [jnp.diagonal(x), jnp.tril(x), jnp.eye(*shape) * x],
        }

    assert_agree(rearranged, whole_numbers(rng, *shape))


@SHAPES
def test_padding_fills_every_margin_and_gap(shape, rng):
    paddings = [[(0, 0, 0), (0, 7, 0)], [(2, 1, 0), (3, 0, 0)], *rng.integers(0, 3, (4, 2, 3))]

    def padded(x):
        return [lax.pad(x, -x[0, 0], [tuple(map(int, axis)) for axis in each]) for each in paddings]

    assert_agree(padded, whole_numbers(rng, *shape))


@SHAPES
def test_arrays_that_repeat_one_value(shape, rng):
    def repeated(x, i):
        same = jnp.full(shape, x[0, 0]) * 3 + 1
        return [same, same.sum(1), same.max(), same + x, same[i], same.at[i].add(2), same.cumsum()]

    assert_agree(repeated, whole_numbers(rng, *shape), wild_indices(rng))


@SHAPES
@pytest.mark.parametrize("dtype", with_slow(["int8", "int32", "uint32", "int64"], quick=["int32"]))
def test_reads_out_of_range_are_clamped_or_filled(shape, dtype, rng):
    def read(x, i, j, many):
        return {
            "window": lax.dynamic_slice(x, (i, j), (2, 3)),
            "of a formula": lax.dynamic_slice(x * 2, (i, j), (1, shape[1])),
            "of a constant": jnp.arange(x.size).reshape(shape)[i],
            "of data": jnp.asarray(np.arange(x.size).reshape(shape) ** 2)[i, j],
            "plain": [x[i], x[i, j], x[:, j], x[many % 2, many], x[:, many]],
            "modes": [x.at[i, many].get(mode=mode) for mode in ("fill", "clip")],
            "batched": jax.vmap(lambda row, k: row[k])(x, many[: shape[0]]),
            "along": jnp.take_along_axis(x, many[: shape[0], None], 1),
        }

    indices = (wild_indices(rng, *own, dtype=dtype) for own in ((), (), (40,)))
    assert_agree(read, whole_numbers(rng, *shape), *indices)


@SHAPES
@pytest.mark.parametrize("count", [3, 40])
def test_writes_out_of_range_are_clamped_or_dropped(shape, count, rng):
    def write(x, i, j, many):
        twice = x.at[i].add(1).at[:, j].multiply(2)
        return {
            "window": lax.dynamic_update_slice(x, -x[:2, :3], (i, j)),
            "entries": [getattr(x.at[i, j], how)(2.0) for how in ("set", "min", "max", "subtract")],
            "read back": [twice, twice[j], twice[i, j], twice.sum(0)],
            "repeats": [x.at[i, many].add(1, mode=mode) for mode in ("drop", "clip")],
            "rows": x.at[many].add(x[0]),
            "applied": x.at[i, j].apply(jnp.negative),
            "batched": jax.vmap(lambda row, k: row.at[k].set(0))(x, jnp.resize(many, shape[0])),
            "counts": jnp.bincount(many, length=5),
            "maybe": jnp.where(i > j, twice, x.at[j].set(9)),
        }

    indices = (wild_indices(rng, *own) for own in ((), (), (count,)))
    assert_agree(write, whole_numbers(rng, *shape), *indices)


@SHAPES
def test_reductions(shape, rng):
    def reduced(x):
        whole = x.astype("int32")
        plain = (jnp.sum, jnp.max, jnp.min, jnp.argmax, jnp.argmin)
        return {
            "plain": [f(x, axis) for f in plain for axis in (0, 1, None)],
            "logic": [(x > 1).all(1), (x > 4).any(0), jnp.bitwise_xor.reduce(whole, 1)],
            "wrapping": [whole.prod(dtype="int32"), lax.cumprod(whole, 1)],
            "running": [f(x, 1, back) for f in (lax.cumsum, lax.cummax) for back in (False, True)],
            "down": lax.cummin(x, 0),
            "products": [(x * x[0]).sum(1), (x * 2).sum(), x @ x.T, x[0] @ x.T, x.T @ x[:, 0]],
            "batched": jnp.einsum("ij,ik->ijk", x[:, :2], x[:, :3]),
            "other dtypes": [whole @ whole[0], (x > 3) @ (x[0] > 3)],
            "of nothing": [x[:, :0].sum(1), (x[:0] > 0).all(), x[:, :0] @ x[0, :0]],
        }

    x = whole_numbers(rng, *shape)
    x[::4, 1, 2:4] = np.nan
    assert_agree(reduced, x)


@pytest.mark.parametrize("length", [7, 8, 11, 32, 37, 150])
def test_a_sum_has_one_order_wherever_its_terms_are(length, rng):
    def sums(x, y):
        gathered = jnp.stack([x, y], 1)
        return x @ y, (x * y).sum(), gathered[:, 0] @ gathered[:, 1], x.sum(), gathered[:, 0].sum()

    x, y = rng.normal(size=(2, RUNS, length))
    assert_agree(sums, x, y, atol=1e-13, widths=(1, 4, 8, 16))
    found = on_kernel(sums, x, y)
    np.testing.assert_array_equal(found[1:], [found[0], found[0], found[3], found[3]])


@pytest.mark.parametrize("shape", [(1, 1), (2, 5), (3, 11), (1, 70)], ids=str)
def test_sorting_is_stable_with_nans_last(shape, rng):
    def ordered(x):
        return {
            "sorted": [
                jnp.sort(x),
                jnp.sort(x, 0),
                jnp.argsort(x),
                jnp.argsort(x, descending=True),
            ],
            "two keys": lax.sort((x > 0, x, jnp.indices(shape)[1]), num_keys=2),
            "top": lax.top_k(x, min(3, shape[1])),
        }

    assert_agree(ordered, rng.choice(edges("float64"), (RUNS, *shape)))


@pytest.mark.slow
@pytest.mark.parametrize("size", [3, 50])
def test_random_numbers_are_jaxs_own(size, rng):
    fixed = jax.random.key(3)

    def drawn(seed, chances):
        keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), 7), 8)
        return {
            "words": [jax.random.key_data(keys), jax.random.split(jax.random.PRNGKey(seed))],
            "bits": [jax.random.bits(keys[seed % 8], (2, 3), f"uint{n}") for n in (8, 32, 64)],
            "fixed key": jax.random.uniform(jax.random.fold_in(fixed, seed.astype("uint32"))),
            "uniform": jax.vmap(jax.random.uniform)(keys),
            "normal": jax.random.normal(keys[1], (size,)),
            "choices": [
                jax.random.choice(keys[2], size, p=chances),
                jax.random.categorical(keys[3], chances),
                jax.random.randint(keys[4], (), 0, 10),
                jax.random.permutation(keys[5], size),
            ],
        }

    seeds = rng.integers(-(2**62), 2**62, RUNS)
    assert_agree(drawn, seeds, rng.random((RUNS, size)), rtol=1e-12)


@pytest.mark.parametrize("dtype", [bool, "int8", "int32", float])
def test_a_long_array_of_one_known_value_reaches_every_lane(dtype, rng):
    def twice_masked(x):
        ones = jnp.ones(6, dtype)[:, None] * jnp.ones(7, dtype)[None]
        return jnp.where(ones, x, -1), jnp.where(ones, -2, x)

    assert_agree(twice_masked, rng.random((RUNS, 6, 7)))


@pytest.mark.parametrize("size", with_slow([16, 32], quick=[16]))
def test_a_short_array_that_is_costly_to_read_is_copied_all_the_same(size, rng):
    def after_many_updates(x, many):
        table = x.at[many].add(1.0)
        return {
            "sorted": [jnp.sort(table), lax.top_k(table, 2)],
            "stacked": lax.scan(lambda _, row: (0, table), 0, length=1)[1],
        }

    assert_agree(after_many_updates, whole_numbers(rng, size), wild_indices(rng, 16), widths=[4])


def test_one_number_may_index_axes_of_two_lengths(rng):
    def diagonal(x, i):
        return x[i, i], x.T[i, i], x.at[i, i].add(1)[i, i - 1]

    # The dtype alone keeps this index in range, so both axes take it as it is.
    x, i = rng.integers(0, 99, (4, 300, 257), "int8"), np.array([0, 1, 200, 255], "uint8")
    assert_agree(diagonal, x, i)
