"""Elementary functions: accurate by the C library, and at their limits like XLA's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import special

from tests.compiler.oracle import assert_agree, on_kernel, pairs

COUNT = 20_000
NEAR_ZERO = np.geomspace(1e-30, 1, COUNT) * (-1) ** np.arange(COUNT)
#: Each of the kernel's own functions, its peer, and the most roundings between them.
OWN = {
    "exp": (jnp.exp, np.exp, 1.5),
    "exp2": (lax.exp2, np.exp2, 1.5),
    "expm1": (jnp.expm1, np.expm1, 3),
    "tanh": (jnp.tanh, np.tanh, 3),
    "logistic": (jax.nn.sigmoid, special.expit, 3),
    "log": (jnp.log, np.log, 3),
    "log2": (jnp.log2, np.log2, 3),
    "log1p": (jnp.log1p, np.log1p, 3),
    "erf_inv": (lax.erf_inv, special.erfinv, 4),
}


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("name", OWN)
def test_a_function_is_within_a_few_roundings_of_its_peer(name, dtype):
    function, peer, roundings = OWN[name]
    reach = np.log(np.finfo(dtype).max) - 2
    x = np.concatenate([NEAR_ZERO, np.linspace(-reach, reach, COUNT)])
    if name in ("log", "log2"):
        x = np.exp(x)
    elif name == "log1p":
        x = np.expm1(np.maximum(x, -10))
    elif name == "erf_inv":
        x = np.tanh(x * 7 / reach)
    x = x.astype(dtype)
    (found,) = on_kernel(function, x)
    np.testing.assert_allclose(found, peer(x.astype(float)), roundings * np.finfo(dtype).eps)


def test_a_power_is_accurate_over_the_whole_range_and_exact_for_whole_numbers(rng):
    x = np.exp(rng.uniform(-30, 30, COUNT) * rng.choice([1, 0.01], COUNT))
    y = rng.uniform(-20, 20, COUNT)
    np.testing.assert_allclose(on_kernel(jnp.power, x, y)[0], x**y, 3e-16)
    bases, exponents = (grid.ravel() for grid in np.mgrid[-40:40, 0:10])
    (powers,) = on_kernel(jnp.power, bases.astype(float), exponents.astype(float))
    np.testing.assert_array_equal(powers, bases**exponents)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_every_function_has_xlas_values_at_its_limits(dtype):
    names = "exp exp2 expm1 log log1p tanh logistic rsqrt cbrt sin cos tan asin acos atan sinh cosh"
    names += " asinh acosh atanh erf erfc erf_inv"

    def functions(x, y):
        return {
            **{name: getattr(lax, name)(x) for name in names.split()},
            **{name: getattr(lax, name)(x, y) for name in ("pow", "atan2")},
            "lgamma": lax.lgamma(jnp.clip(x, 0.1, 9)),
            "nextafter": lax.nextafter(abs(x) + 1, y),
            "whole power": lax.pow(x, jnp.nan_to_num(y).clip(-5, 5).astype("int32")),
            "polynomial": jnp.polyval(jnp.array([1, -2, 0.5], dtype), jnp.clip(x, -9, 9)),
        }

    eps = np.finfo(dtype).eps
    assert_agree(functions, *pairs(dtype), rtol=16 * eps, atol=4 * eps)


def test_the_exponential_overflows_and_underflows_where_it_should():
    x = np.array([709.78, 709.79, -708, -709])
    np.testing.assert_allclose(on_kernel(jnp.exp, x)[0], [np.exp(709.78), np.inf, np.exp(-708), 0])
