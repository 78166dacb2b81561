"""Arithmetic, logic and conversions, with XLA's answers where LLVM leaves them undefined."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import lax

from hetjax.compiler import arrays
from hetjax.compiler.arrays import Array, Counting, Spike
from hetjax.compiler.code import Code
from hetjax.compiler.primitives.emitter import Emitter, on_elements
from hetjax.compiler.program import UnsupportedError, Variable
from hetjax.compiler.values import BOOL, Value, constant, fma, intrinsic, select


def bits_of(x: Value, kind: str = "u") -> Value:
    return x.view(f"{kind}{x.dtype.itemsize}")


def is_nan(x: Value) -> Value:
    return x.differs(x)


def minimum(x: Value, y: Value) -> Value:
    return _extreme("min", operator.lt, x, y)


def maximum(x: Value, y: Value) -> Value:
    return _extreme("max", operator.gt, x, y)


def _extreme(name: str, beats: Callable[[Value, Value], Value], x: Value, y: Value) -> Value:
    """A NaN wins, and -0 is below 0. LLVM's `minimum` says the same, but is slower on x86."""
    if x.dtype.kind != "f":
        return intrinsic(x.sign + name, x, y)
    for bound, other in ((x, y), (y, x)):
        if bound.known is not None and abs(bound.known) > 0:
            return select(beats(bound, other), bound, other)
    # That gives y for a NaN or for two zeros, so the sign and the NaN are put right afterwards.
    plain, own = bits_of(select(beats(x, y), x, y)), bits_of(x)
    magnitude = own.dtype.type(np.iinfo(own.dtype).max >> 1)
    signed = plain | (own & ~magnitude) if name == "min" else plain & (own | magnitude)
    return select(is_nan(x), np.iinfo(own.dtype).max, signed).view(x.dtype)


def _clamp(low: Value, x: Value, high: Value) -> Value:
    if low.known == 0 and x.limit and high.known is not None and x.limit <= int(high.known) + 1:
        return x
    return minimum(maximum(low, x), high).below(low.limit and high.limit)


def total_order(x: Value) -> Value:
    """Return an integer that sorts as IEEE 754's total order sorts a float."""
    if x.dtype.kind != "f":
        return x
    bits = bits_of(x, "i")
    return select(bits < 0, bits ^ np.iinfo(bits.dtype).max, bits)


def _divide(x: Value, y: Value) -> Value:
    if x.dtype.kind == "f":
        return x / y
    return select(y.equals(0), ~x.like(0), x.binary(f"{x.sign}div", _safe_divisor(x, y)))


def _remainder(x: Value, y: Value) -> Value:
    if x.dtype.kind == "f":
        return x.binary("frem", y)
    return select(y.equals(0), x, x.binary(f"{x.sign}rem", _safe_divisor(x, y)))


def _safe_divisor(x: Value, y: Value) -> Value:
    """The processor traps on a divisor of 0, and on the least integer over -1."""
    traps = y.equals(0)
    if x.dtype.kind == "i":
        traps |= x.equals(np.iinfo(x.dtype).min) & y.equals(-1)
    return select(traps, 1, y)


def _shift(name: str) -> Callable[[Value, Value], Value]:
    def shift(x: Value, places: Value) -> Value:
        last = 8 * x.dtype.itemsize - 1
        fits = bits_of(places) <= last if places.known is None else places.astype(np.uint64) <= last
        shifted = x.binary(name, select(fits, places, last))
        return shifted if name == "ashr" else select(fits, shifted, 0)

    return shift


def _sign(x: Value) -> Value:
    negative = x if x.dtype.kind == "u" else select(x < 0, -1, x)
    return select(x > 0, 1, negative)


def _integer_pow(x: Value, *, y: int) -> Value:
    if y < 0:
        return _divide(x.like(1), _integer_pow(x, y=-y))
    power = x.like(1)
    while y:
        power, x, y = power * x if y & 1 else power, x * x, y >> 1
    return power


def _round(x: Value, *, rounding_method: lax.RoundingMethod) -> Value:
    to_even = rounding_method == lax.RoundingMethod.TO_NEAREST_EVEN
    return intrinsic("roundeven" if to_even else "round", x)


def _count_leading_zeros(x: Value) -> Value:
    for places in (1, 2, 4, 8, 16, 32):
        if places < 8 * x.dtype.itemsize:
            x |= x.binary("lshr", places)
    return intrinsic("ctpop", ~x)


def _multiply(code: Code, output: Variable, x: Array, y: Array) -> Array:
    def product(x: Value, y: Value) -> Value:
        return x.astype(output.dtype) * y.astype(output.dtype)

    return arrays.elementwise(product, output.shape, output.dtype, x, y)


def _equal(code: Code, output: Variable, x: Array, y: Array) -> Array:
    for row, number in ((x, y), (y, x)):
        if isinstance(row, Counting) and row.shape == output.shape and arrays.is_one_value(number):
            flags = (constant(code, flag, BOOL) for flag in (True, False))
            return Spike(row.size, number.at(number.origin), *flags)
    return arrays.elementwise(Value.equals, output.shape, output.dtype, x, y)


def _convert(code: Code, output: Variable, x: Array) -> Array:
    return arrays.elementwise(lambda x: x.astype(output.dtype), output.shape, output.dtype, x)


def _bitcast(code: Code, output: Variable, x: Array) -> Array:
    if x.dtype.itemsize != output.dtype.itemsize:
        raise UnsupportedError(f"lower 'bitcast_convert_type' from {x.dtype} to {output.dtype}")
    return arrays.elementwise(lambda x: x.view(output.dtype), output.shape, output.dtype, x)


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": lambda x, y: x + y,
    "add_any": lambda x, y: x + y,
    "sub": lambda x, y: x - y,
    "div": _divide,
    "rem": _remainder,
    "neg": lambda x: -x,
    "abs": lambda x: abs(x),
    "sign": _sign,
    "min": minimum,
    "max": maximum,
    "clamp": _clamp,
    "square": lambda x: x * x,
    "one_minus_square": lambda x: (1 + x) * (1 - x),
    "integer_pow": _integer_pow,
    "ab+c": fma,
    "ab-c": lambda a, b, c: fma(a, b, -c),
    "c-ab": lambda a, b, c: fma(-a, b, c),
    "fma": fma,
    "fmuladd": fma,
    "floor": lambda x: intrinsic("floor", x),
    "ceil": lambda x: intrinsic("ceil", x),
    "round": _round,
    "is_finite": lambda x: abs(x) < np.inf,
    "ne": lambda x, y: x.differs(y),
    "lt": lambda x, y: x < y,
    "le": lambda x, y: x <= y,
    "gt": lambda x, y: x > y,
    "ge": lambda x, y: x >= y,
    "eq_to": lambda x, y: total_order(x).equals(total_order(y)),
    "lt_to": lambda x, y: total_order(x) < total_order(y),
    "le_to": lambda x, y: total_order(x) <= total_order(y),
    "not": lambda x: ~x,
    "and": lambda x, y: x & y,
    "or": lambda x, y: x | y,
    "xor": lambda x, y: x ^ y,
    "shift_left": _shift("shl"),
    "shift_right_logical": _shift("lshr"),
    "shift_right_arithmetic": _shift("ashr"),
    "population_count": lambda x: intrinsic("ctpop", x),
    "clz": _count_leading_zeros,
}

EMITTERS: dict[str, Emitter] = {
    **{name: on_elements(function) for name, function in _FUNCTIONS.items()},
    "mul": _multiply,
    "eq": _equal,
    "convert_element_type": _convert,
    "bitcast_convert_type": _bitcast,
}
