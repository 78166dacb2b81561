"""Where one rounding error is a wrong answer: equal expressions, and whole results."""

import decimal
import math

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from tests.compiler.oracle import assert_agree, on_kernel, pairs

DIGITS = decimal.Context(prec=40)

#: Each is 0. `twin` equals `a`, which only the running kernel can see.
ZEROS = {
    "one product twice": lambda a, b, c, twin: a * b - a * b,
    "swapped factors": lambda a, b, c, twin: a * b - b * a,
    "a negated product": lambda a, b, c, twin: a * b + -(a * b),
    "a negated factor": lambda a, b, c, twin: -a * b + a * b,
    "a negated constant": lambda a, b, c, twin: 0.1 * a + a * -0.1,
    "factors computed twice": lambda a, b, c, twin: (a + c) * jnp.exp(b) + -(c + a) * jnp.exp(b),
    "equal numbers": lambda a, b, c, twin: a * b - twin * b,
    "equal numbers and constants": lambda a, b, c, twin: 0.1 * a - twin * 0.1,
    "a square": lambda a, b, c, twin: a * a - twin**2,
    "an element": lambda a, b, c, twin: (a * b)[1] - a[1] * b[1],
    "a chosen product": lambda a, b, c, twin: jnp.where(c > -9, a * b, c) - twin * b,
    "the greatest": lambda a, b, c, twin: ((a * b).max() - a * b).min(),
    "added and taken away": lambda a, b, c, twin: a * b + (c - c) - a * b,
    "one sum twice": lambda a, b, c, twin: (a * b + c) - (c + b * a),
    "a copy with two uses": lambda a, b, c, twin: ((p := a * b) + c != a * b + c) * p,
    "swapped terms": lambda a, b, c, twin: (a * b + c * twin) - (c * twin + a * b),
    "two totals": lambda a, b, c, twin: ((p := a * b).sum() != (a * b).sum()) * p,
    "in a loop": lambda a, b, c, twin: lax.fori_loop(0, 20, lambda _, x: a * b - b * a + x, 0 * c),
}


@pytest.mark.parametrize("name", ZEROS)
def test_equal_products_cancel(name, rng):
    a, b, c = rng.normal(size=(3, 32, 3))
    np.testing.assert_array_equal(on_kernel(ZEROS[name], a, b, c, a)[0], 0)


@pytest.mark.parametrize(
    ("dtype", "base", "least", "greatest"),
    [
        ("float64", 10, -307, 308),
        ("float64", 2, -1022, 1023),
        ("float32", 10, -37, 38),
        ("float32", 2, -126, 127),
    ],
)
def test_the_logarithm_of_a_power_of_its_base_is_whole(dtype, base, least, greatest):
    log, k = {2: jnp.log2, 10: jnp.log10}[base], np.arange(least, greatest + 1)

    def logarithms(power, k):
        return log(power), log(jnp.stack([power, power]))[1], jnp.floor(log(base**k))

    found = on_kernel(logarithms, (float(base) ** k).astype(dtype), k.astype(dtype), width=1)
    np.testing.assert_array_equal(found, [k] * 3)


@pytest.mark.parametrize("name", ["log", "log2", "log10"])
def test_a_logarithm_is_nearly_always_the_nearest_float(name, rng):
    x = rng.uniform(0, 20, 2000)
    exact = DIGITS.ln(decimal.Decimal({"log": DIGITS.exp(1), "log2": 2, "log10": 10}[name]))
    nearest = [float(DIGITS.ln(decimal.Decimal(each)) / exact) for each in x]
    (found,) = on_kernel(getattr(jnp, name), x)
    np.testing.assert_allclose(found, nearest, 2.3e-16)
    assert np.mean(found != nearest) < 0.01


#: A function of either library, and whole numbers at which its last bit decides.
DECISIONS = {
    "cube roots": (lambda xp, n: xp.floor((n**3) ** (1 / 3)), range(1, 500)),
    "cast cube roots": (lambda xp, n: ((n**3) ** (1 / 3)).astype(int), range(1, 500)),
    "compared cube roots": (lambda xp, n: (n**3) ** (1 / 3) >= n, range(1, 500)),
    "inverse roots": (lambda xp, n: xp.ceil(1 / (n * n) ** -0.5), range(1, 500)),
    "powers of ten": (lambda xp, n: 10.0**-n == 1 / 10.0**n, range(20)),
    "e": (lambda xp, n: xp.exp(n) == np.e, range(3)),
    "exp of log": (lambda xp, n: xp.floor(xp.exp(xp.log(n))), range(1, 300)),
    "log of exp": (lambda xp, n: xp.ceil(xp.log(xp.exp(n))), range(-300, 300)),
    "a quotient of logs": (lambda xp, n: xp.floor(xp.log(3.0**n) / np.log(3)), range(34)),
}


@pytest.mark.parametrize("name", DECISIONS)
def test_a_power_that_decides_a_whole_number_has_the_last_bit_of_the_c_library(name):
    function, numbers = DECISIONS[name]
    (found,) = on_kernel(lambda n: function(jnp, n), np.array(numbers, float), width=1)
    np.testing.assert_array_equal(found, [function(_Scalars, np.float64(n)) for n in numbers])


def test_a_stored_power_equals_the_same_power_in_the_next_stage(rng):
    def stage(table, x, earlier_x):
        return table.at[1].set(jnp.exp(x)), table[1] == jnp.exp(earlier_x)

    x = rng.normal(size=200)
    table, _ = on_kernel(stage, np.zeros((200, 2)), x, x)
    assert on_kernel(stage, table, x, x)[1].all()


class _Scalars:
    """NumPy's own `exp` and `log` round differently on some processors."""

    exp, log, floor, ceil = math.exp, math.log, math.floor, math.ceil


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_long_way_has_the_same_limits(dtype):
    def powers(x, y):
        found = jnp.exp(x), jnp.exp2(x), x**y
        return found, [jnp.floor(each + 0.3) for each in found]

    assert_agree(powers, *pairs(dtype), rtol=16 * np.finfo(dtype).eps, atol=1e-30)
