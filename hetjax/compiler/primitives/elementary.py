"""Elementary functions.

Exponentials, logarithms and powers are polynomials of our own. They run in vector registers, and
give the same digits on every machine. Rarer functions call the C library, a lane at a time.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hetjax.compiler.loops import select_lazily
from hetjax.compiler.primitives.arithmetic import bits_of, maximum, minimum
from hetjax.compiler.primitives.emitter import on_elements
from hetjax.compiler.values import Value, fma, intrinsic, of_one_width, pack, select

_Exponential = Callable[[Value, Value], Value]


class _Precision(NamedTuple):
    digits: int  # of the mantissa
    bias: int  # of the exponent
    ln2: tuple[float, float]  # a head whose small multiples are exact, and a tail
    exp: tuple[float, ...]  # Chebyshev's fit of (exp(r) - 1 - r) / r², for |r| <= ln 2 / 2


# fmt: off
_PRECISIONS = {
    "float64": _Precision(
        52, 1023, (0.6931471803691238, 1.9082149292705877e-10),
        (0.5000000000000001, 0.16666666666666669, 0.041666666666623824, 0.008333333333330039,
         0.0013888888917367081, 0.00019841269863171557, 2.4801521057868204e-05,
         2.7557268276905696e-06, 2.7620201591031547e-07, 2.5100472505694996e-08),
    ),
    "float32": _Precision(
        23, 127, (0.693145751953125, 1.4286068203094173e-06),
        (0.5, 0.16666576666119928, 0.04166655421298415, 0.008363232883682618,
         0.0013926250831497611),
    ),
}
# Chebyshev's fit of (2 artanh(s) - 2 s) / s³ in s², for |s| <= 0.1716.
_LOG = (
    0.6666666666666666, 0.40000000000000885, 0.28571428570799784, 0.22222222392581045,
    0.18181795547521137, 0.15386244737621665, 0.13268638369266825, 0.13088034850927555,
)
# fmt: on
# For each base, 1 / ln(base) as a head and a tail.
_INVERSE_LOGS = {
    2: (1.4426950408889634, 2.0355273740931033e-17),
    10: (0.4342944819032518, 1.098319650216765e-17),
}


def exp(x: Value, tail: Value | None = None) -> Value:
    """Return `exp(x + tail)`, for a tail that is below the rounding of `x`."""
    half_scale, growth = _split_exp(x, tail)
    return fma(growth, 2, 2) * half_scale


def _split_exp(x: Value, tail: Value | None = None) -> tuple[Value, Value]:
    """Write `exp(x) = 2**k (1 + growth)`. Return `2**(k - 1)`, which stays finite, and growth."""
    digits, bias, (head, rest), coefficients = _PRECISIONS[x.dtype.name]
    x = minimum(x.like((bias + 1.25) * math.log(2)), maximum(x.like((1 - bias) * math.log(2)), x))
    # Adding a large number rounds to the whole k, and leaves its biased form in the low bits.
    large = 2.0**digits + bias - 1
    shifted = fma(x, 1 / math.log(2), large)
    k = shifted - large
    half_scale = (bits_of(shifted) << digits).view(x.dtype)
    if tail is None:
        r = fma(k, -rest, fma(k, -head, x))
        return half_scale, fma(r * r, _polynomial(coefficients, r), r)
    r_head, r_tail = fma(k, -head, x), fma(k, -rest, tail)
    r = r_head + r_tail
    return half_scale, r_head + fma(r * r, _polynomial(coefficients, r), r_tail)


def _long_exp(x: Value, tail: Value | None = None) -> Value:
    """Like `exp`, but slower. It keeps what each sum loses, and so rounds only once."""
    if x.dtype != np.float64:
        return exp(x.astype(np.float64)).astype(x.dtype)
    ln2_head, ln2_tail = _PRECISIONS["float64"].ln2
    x = minimum(x.like(750), maximum(x.like(-750), x))
    k = intrinsic("roundeven", x * (1 / math.log(2)))
    r, r_tail = _long_sum(fma(k, -ln2_head, x), fma(k, -ln2_tail, 0 if tail is None else tail))
    square = r * r
    linear, lost = _long_sum(x.like(1), r)
    quadratic, more_lost = _long_sum(linear, square * 0.5)
    lost = fma(r_tail, quadratic, fma(fma(r, r, -square), 0.5, lost + more_lost))
    rest = _polynomial([1 / math.factorial(n) for n in range(3, 16)], r)
    half = intrinsic("floor", k * 0.5)  # 2**k itself may be out of range
    return (quadratic + fma(r * square, rest, lost)) * _two_to(half) * _two_to(k - half)


def _long_sum(large: Value, small: Value) -> tuple[Value, Value]:
    """Return a sum, and what its rounding lost."""
    total = large + small
    return total, small - (total - large)


def _two_to(whole: Value) -> Value:
    digits, bias, *_ = _PRECISIONS[whole.dtype.name]
    return (bits_of(whole + (2.0**digits + bias)) << digits).view(whole.dtype)


def _expm1(x: Value) -> Value:
    half_scale, growth = _split_exp(x)
    return select(x.equals(0), x, fma(half_scale, growth, half_scale - 0.5) * 2)


def _tanh(x: Value) -> Value:
    growth = _expm1(minimum(x.like(50), 2 * abs(x)))
    return intrinsic("copysign", growth / (growth + 2), x)


def _split_log(x: Value) -> tuple[Value, Value]:
    """Write `x = m * 2**k` with m in [√½, √2), and return k and m."""
    digits, bias, *_ = _PRECISIONS[x.dtype.name]
    bits = bits_of(x)
    one, root, large = map(int, np.array([1, 0.5**0.5, 2**digits], x.dtype).view(bits.dtype))
    moved = bits + (one - root)
    k = ((moved >> digits) | large).view(x.dtype) - (2.0**digits + bias)
    return k, ((moved & (2**digits - 1)) + root).view(x.dtype)


def _with_log_limits(x: Value, ordinary: Value) -> Value:
    at_limit = select(x.equals(0), -math.inf, select(x < 0, math.nan, x))
    return select((x > 0) & (x < math.inf), ordinary, at_limit)


def _short_log(x: Value) -> Value:
    """A float64's logarithm within three roundings, for where its last bits do not count."""
    k, m = _split_log(x)
    s = (m - 1) / (m + 1)
    of_mantissa = s * fma(s * s, _polynomial(_LOG, s * s), 2)
    return _with_log_limits(x, fma(k, math.log(2), of_mantissa))


def log(x: Value, *, base: int | None = None) -> Value:
    """Round only once, so that the logarithm of a power of the base is a whole number."""
    high, low = _INVERSE_LOGS[base] if base else (1, 0)
    if x.dtype != np.float64:
        return (_short_log(x.astype(np.float64)) * high).astype(x.dtype)
    head, tail = _long_log(x)
    if base:
        head = fma(head, high, fma(head, low, tail * high))
    return _with_log_limits(x, head)


def _log1p(x: Value) -> Value:
    whole = 1 + x
    lost = select((whole > 0) & (whole < math.inf), (x - (whole - 1)) / whole, 0)
    return select(x.equals(0), x, log(whole) + lost)


def _pow(x: Value, y: Value, exponential: _Exponential = exp) -> Value:
    """Like C's `pow`. The common exponent -1 takes only a division."""
    if y.known == 0:
        return x.like(1)
    y = y.astype(x.dtype)

    def power() -> Value:
        return select_lazily(y.differs(-1), lambda: _general_pow(x, y, exponential), 1 / x)

    return x.code.remember(("pow", x.typed, y.text, exponential), power)


def _general_pow(x: Value, y: Value, exponential: _Exponential = exp) -> Value:
    if x.dtype != np.float64:
        return _general_pow(x.astype(np.float64), y.astype(np.float64)).astype(x.dtype)
    head, tail = _long_log(abs(x))
    product = y * head
    size = exponential(product, fma(y, tail, fma(y, head, -product)))
    ordinary = (x > 0) & (x < math.inf) & (abs(product) < 708)
    return select_lazily(~ordinary, lambda: _pow_at_limits(x, y, product, size), size)


def _long_log(x: Value) -> tuple[Value, Value]:
    """Return a logarithm as a head and a tail, which has the digits that the head lacks."""
    ln2_head, ln2_tail = _PRECISIONS["float64"].ln2
    k, m = _split_log(x)
    inverse = 1 / (m + 1)
    s = (m - 1) * inverse
    s_tail = fma(-s, m - 1, fma(s, -2, m - 1)) * inverse
    square = s * s
    small = fma(s * square, _polynomial(_LOG, square), fma(k, ln2_tail, 2 * s_tail))
    large = fma(k, ln2_head, 2 * s)
    small += fma(k, ln2_head, -large) + 2 * s
    return _long_sum(large, small)


def _pow_at_limits(x: Value, y: Value, product: Value, size: Value) -> Value:
    """Mend `size = |x| ** y` for the bases and the exponents that its formula does not cover."""
    finite = (abs(x) > 0) & (abs(x) < math.inf)
    beyond = exp(y * _short_log(abs(x)))
    size = select(finite & (abs(product) < 710), size, beyond)
    size = select(y.equals(0) | x.equals(1) | (x.equals(-1) & (abs(y) >= 1)), 1, size)
    whole = intrinsic("floor", y).equals(y)
    odd = whole & intrinsic("floor", y * 0.5).differs(y * 0.5)
    signed = select(odd, intrinsic("copysign", size, x), size)
    return select(finite & (x < 0) & ~whole, math.nan, signed)


def _erf_inv(x: Value) -> Value:
    """Halley's method on `erf`, or in the tails on `erfc`, from Winitzki's approximation."""
    if x.dtype != np.float64:
        return _erf_inv(x.astype(np.float64)).astype(x.dtype)
    size, spread = abs(x), -_log1p(-abs(x)) - _log1p(abs(x))
    middle = 2 / (math.pi * 0.147) - spread * 0.5
    root = _sqrt(_sqrt(fma(middle, middle, spread * (1 / 0.147))) - middle)
    root = select(size < 1e-3, size * (math.sqrt(math.pi) / 2), root)
    for _ in range(3):
        miss = select(size < 0.5, _library("erf")(root) - size, 1 - size - _library("erfc")(root))
        newton = miss * exp(root * root) * (math.sqrt(math.pi) / 2)
        root -= newton / fma(root, newton, 1)
    return intrinsic("copysign", select(size.equals(1), math.inf, root), x)


def _sqrt(x: Value) -> Value:
    return intrinsic("sqrt", x)


def _horner(x: Value, *coefficients: Value) -> Value:
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = fma(total, x, coefficient)
    return total


def _polynomial(coefficients: Sequence[float], x: Value) -> Value:
    """Estrin's scheme, whose chains of dependent operations are shorter than Horner's."""
    terms = [x.like(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = [fma(high, x, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = [*pairs, *terms[2 * len(pairs) :]], x * x
    return terms[0]


def _library(name: str) -> Callable[..., Value]:
    def call(*arguments: Value) -> Value:
        first, *_ = vectors = of_one_width(*arguments)
        symbol, results = (f"{name}f" if first.dtype == np.float32 else name), []
        for lane in range(first.width):
            scalars = [vector.lane(lane) for vector in vectors]
            text = first.code.call(symbol, scalars[0].type, *((x.type, x.text) for x in scalars))
            results.append(Value(first.code, text, first.dtype))
        return pack(results)

    return call


_FROM_THE_C_LIBRARY = (
    "acos", "acosh", "asin", "asinh", "atan", "atan2", "atanh", "cbrt", "cos", "cosh", "erf",
    "erfc", "lgamma", "nextafter", "sin", "sinh", "tan",
)  # fmt: skip
_FUNCTIONS: dict[str, Callable[..., Value]] = {
    "exp": exp,
    "exp2": lambda x: _general_pow(x.like(2), x),
    "expm1": _expm1,
    "log": log,
    "log2": lambda x: log(x, base=2),
    "log1p": _log1p,
    "pow": _pow,
    "logistic": lambda x: 1 / (1 + exp(-x)),
    "tanh": _tanh,
    "sqrt": _sqrt,
    "rsqrt": lambda x: 1 / _sqrt(x),
    "erf_inv": _erf_inv,
    "polynomial": _horner,
    "long_exp": _long_exp,
    "long_exp2": lambda x: _general_pow(x.like(2), x, _long_exp),
    "long_pow": lambda x, y: _pow(x, y, _long_exp),
    **{name: _library(name) for name in _FROM_THE_C_LIBRARY},
}

EMITTERS = {name: on_elements(function) for name, function in _FUNCTIONS.items()}
