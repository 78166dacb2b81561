"""Each elementwise primitive against XLA, on every pair of awkward numbers."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from tests.compiler.oracle import assert_agree, edges, on_kernel, pairs

FLOATS, INTEGERS = ["float32", "float64"], ["int8", "int32", "int64", "uint16", "uint32", "uint64"]
ORDERS = ["eq", "ne", "lt", "le", "gt", "ge", "min", "max"]
LOGIC = ["bitwise_and", "bitwise_or", "bitwise_xor"]
SHIFTS = ["shift_left", "shift_right_logical", "shift_right_arithmetic"]


def applied(unary, binary):
    return lambda x, y: {
        **{name: getattr(lax, name)(x) for name in unary},
        **{name: getattr(lax, name)(x, y) for name in binary},
    }


@pytest.mark.parametrize("dtype", INTEGERS)
def test_integers_overflow_divide_by_zero_and_shift_too_far_as_in_xla(dtype):
    unary = ["neg", "sign", "square", "bitwise_not", "population_count", "clz"]
    binary = ["add", "sub", "mul", "div", "rem", *ORDERS, *LOGIC, *SHIFTS]
    assert_agree(applied(unary + ["abs"] * (dtype[0] == "i"), binary), *pairs(dtype))


@pytest.mark.parametrize("dtype", FLOATS)
def test_floats_treat_nans_infinities_and_signed_zeros_as_in_xla(dtype):
    unary = ["neg", "abs", "sign", "square", "floor", "ceil", "round", "is_finite", "sqrt"]
    assert_agree(applied(unary, ["add", "sub", "mul", "div", "rem", *ORDERS]), *pairs(dtype))


def test_booleans():
    assert_agree(applied(["bitwise_not"], ORDERS + LOGIC), *pairs("bool"))


@pytest.mark.parametrize("dtype", ["float64", "int32", "uint32"])
def test_constant_operands_give_what_variables_give(dtype):
    names = ["min", "max", "lt", "add"] + ["div", "rem", *SHIFTS] * (dtype != "float64")
    constants = edges(dtype)[[0, 1, 2, 6, 9, 11]]

    def both_ways(x, *numbers):
        orders = [order for y in numbers for order in ((x, y), (y, x))]
        return [getattr(lax, name)(*order) for name in names for order in orders]

    x = edges(dtype)
    folded = on_kernel(lambda x: both_ways(x, *constants), x)
    np.testing.assert_equal(
        folded, on_kernel(both_ways, x, *(np.full_like(x, y) for y in constants))
    )


@pytest.mark.parametrize("dtype", ["bool", *FLOATS, *INTEGERS])
def test_conversions_wrap_or_saturate_as_in_xla(dtype):
    def convert(x):
        kinds = ["bool", *FLOATS, *INTEGERS]
        same_size = [
            to for to in kinds[1:] if dtype != "bool" and np.dtype(to).itemsize == x.itemsize
        ]
        return (
            {to: x.astype(to) for to in kinds},
            {to: lax.bitcast_convert_type(x, to) for to in same_size},
        )

    assert_agree(convert, edges(dtype))


def test_the_rest():
    def rest(x, y):
        return {
            "powers": [lax.integer_pow(x, n) for n in (-2, 0, 1, 2, 5)],
            "even": lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN),
            "clamp": lax.clamp(x, y, 2.0),
            "select": lax.select_n((x > 0).astype("int32") + (y > 0), x, y, -x),
            "search": jnp.searchsorted(jnp.sort(jnp.array([x, -0.0, 1, np.nan])), y),
            "total order": [order.bind(x, y) for order in (lax.eq_to_p, lax.lt_to_p, lax.le_to_p)],
            "empty": lax.empty((2,), x.dtype).at[0].set(x).at[1].set(y),
        }

    assert_agree(rest, *pairs("float64"))


def test_a_product_is_fused_only_into_its_one_sum():
    x, fused = np.full(4, 1 + 2.0**-30), 2.0**-60
    rounded = x * x

    def differences(w, x, y, z, rounded):
        shared = z * z
        return w * w - rounded, rounded - x * x, -rounded + y * y, shared - rounded, shared

    found = [column[0] for column in on_kernel(differences, x, x, x, x, rounded)]
    assert found[:4] == [fused, -fused, fused, 0]


@pytest.mark.parametrize("name", ["fma", "fmuladd"])
def test_an_explicit_fused_product_rounds_once(name):
    if not hasattr(lax, name):
        pytest.skip("this JAX lacks it")
    x = np.full(4, 1 + 2.0**-30)
    assert on_kernel(getattr(lax, name), x, x, -x * x)[0].tolist() == [2.0**-60] * 4


def test_subnormal_numbers_are_flushed_inside_the_kernel_only():
    tiny = np.full(4, np.finfo(float).tiny)
    assert_agree(lambda x: x * 0.25, tiny)
    assert not on_kernel(lambda x: x * 0.25, tiny)[0].any()
    assert (tiny * 0.25).all()
