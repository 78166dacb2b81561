"""Step sizes, as functions of the number of earlier visits to a state."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from hetjax.numerics import checks
from hetjax.numerics.pytrees import STATIC, assign, checked_pytree
from hetjax.numerics.tables import once

StepSize = Callable[[Any], Any]


@checked_pytree
@dataclasses.dataclass(frozen=True)
class Power:
    """The step size `min(1, scale / (rate * t + 1) ** exponent)` after `t` earlier visits.

    Exponent 0 is a constant step. All three numbers can be swept.

    >>> round(float(Power(0.5, rate=3, scale=0.8)(5)), 6)
    0.2
    """

    exponent: float
    rate: float = 1.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        assign(
            self,
            exponent=checks.number("exponent", self.exponent, 0),
            rate=checks.positive("rate", self.rate),
            scale=checks.positive("scale", self.scale),
        )

    def __call__(self, visits: ArrayLike) -> Array:
        base = self.rate * jnp.asarray(visits, float) + 1
        return once(jnp.minimum(1, self.scale * jnp.exp(-self.exponent * _log(base))))


@checked_pytree
@dataclasses.dataclass(frozen=True)
class Schedule:
    """An optax schedule, or any JAX function of the visits, held as part of the program."""

    function: StepSize = dataclasses.field(metadata=STATIC)
    # Its values at some counts. They tell the compiled programs of one function apart when a
    # variable that it closes over has changed.
    samples: tuple[float, ...] = dataclasses.field(metadata=STATIC, repr=False)

    def __call__(self, visits: ArrayLike) -> Array:
        size = jnp.asarray(self.function(jnp.asarray(visits, float)), float)
        # A step outside [0, 1] at a count that was not sampled must not pass in silence.
        return once(jnp.where((size >= 0) & (size <= 1), size, jnp.nan))


def as_step_size(name: str, value: Any) -> Power | Schedule:
    """Return a learner's `alpha` or `beta` in the form of a pytree."""
    if isinstance(value, Power | Schedule):
        return value
    if not callable(value):
        raise checks.InputError(
            f"{name} is {checks.brief(value)}; give a Power or an optax schedule. "
            "A constant step of 0.1 is Power(0, scale=0.1)."
        )
    counts = np.concatenate([np.arange(10.0), np.logspace(1, 9, 25).round()])
    try:
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            sizes = np.asarray(jax.vmap(value)(counts), float).reshape(counts.shape)
    except (TypeError, ValueError, IndexError) as error:
        raise checks.InputError(
            f"{name} cannot be traced by JAX ({type(error).__name__}); "
            "write it with jax.numpy, as a function from one count to one step size."
        ) from error
    for count, size in zip(counts, sizes, strict=True):
        if not 0 <= size <= 1:
            raise checks.InputError(
                f"{name} gives {size:g} after {count:.0f} visits; keep a step size from 0 to 1."
            )
    return Schedule(value, tuple(sizes.tolist()))


def _log(x: Array) -> Array:
    """Return the logarithm of x >= 1, correct to rounding.

    XLA calls the C library for a float64 logarithm, a number at a time, which triples the cost
    of a stage. This one is arithmetic alone, so it runs in vector registers.
    """
    if x.dtype != jnp.float64:
        return jnp.log(x)
    # Write x = m * 2**k with m in [√½, √2). Then log m = 2 artanh(s) for a small s.
    bits = lax.bitcast_convert_type(x, jnp.int64)
    k = (bits - int(np.float64(math.sqrt(0.5)).view(np.int64))) >> 52
    m = lax.bitcast_convert_type(bits - (k << 52), jnp.float64)
    s = (m - 1) / (m + 1)
    square, series = s * s, jnp.zeros_like(s)
    for odd in range(19, 0, -2):
        series = series * square + 2 / odd
    return k.astype(jnp.float64) * math.log(2) + s * series
