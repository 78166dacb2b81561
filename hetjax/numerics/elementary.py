"""The exponential and logarithm that a stage needs, in arithmetic alone, correct to rounding.

For float64, XLA calls the C library's logarithm a number at a time, and its exponential divides.
Together they would be three quarters of a stage; these run in vector registers.
"""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
# ln 2 as a head whose small multiples are exact, and a tail (Cody and Waite's reduction).
_LN2_HEAD, _LN2_TAIL = 0.6931471803691238, 1.9082149292705877e-10
_UNDERFLOW = -708.0


def decay(x: Array) -> Array:
    """Return `exp(-x)` for x >= 0; exactly 0 where that is too small for a normal number."""
    if x.dtype != jnp.float64:
        return jnp.exp(-x)
    k = lax.round(x * (-1 / math.log(2)), lax.RoundingMethod.TO_NEAREST_EVEN)
    rest = (k * -_LN2_HEAD - x) - k * _LN2_TAIL
    # Adding 2**52 leaves the whole number k in the low bits, from where it shifts into 2**k.
    biased = lax.bitcast_convert_type(k + (2.0**_MANTISSA_BITS + _EXPONENT_BIAS), jnp.int64)
    scale = lax.bitcast_convert_type(biased << _MANTISSA_BITS, jnp.float64)
    series = _polynomial([1 / math.factorial(n) for n in range(14)], rest)
    return jnp.where(x > -_UNDERFLOW, 0, series * scale)


def log(x: Array) -> Array:
    """Return the logarithm of x >= 1."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    # Write x = m * 2**k with m in [√½, √2). Then log m = 2 artanh(s) for a small s.
    bits = lax.bitcast_convert_type(x, jnp.int64)
    k = (bits - int(np.float64(math.sqrt(0.5)).view(np.int64))) >> _MANTISSA_BITS
    m = lax.bitcast_convert_type(bits - (k << _MANTISSA_BITS), jnp.float64)
    s = (m - 1) / (m + 1)
    series = _polynomial([2 / odd for odd in range(1, 21, 2)], s * s)
    return k.astype(jnp.float64) * math.log(2) + s * series


def _polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Estrin's scheme, whose chains of dependent operations are shorter than Horner's."""
    terms: list[Array | float] = list(coefficients)
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = [*pairs, *terms[2 * len(pairs) :]], x * x
    return jnp.asarray(terms[0])
