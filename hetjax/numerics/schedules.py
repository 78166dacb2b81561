"""Step sizes, as functions of the number of earlier visits to a state."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax import checks
from hetjax.numerics.pytrees import STATIC, assign, checked_pytree

#: From the earlier visits to the size of a step.
StepSize = Callable[[ArrayLike], Array]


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
        return jnp.minimum(1, self.scale * base**-self.exponent)


@checked_pytree
@dataclasses.dataclass(frozen=True)
class Schedule:
    """An optax schedule, or any JAX function of the visits, held as part of the program."""

    function: StepSize = dataclasses.field(metadata=STATIC)
    # Its values at some counts. They make a user's own `jit` of `step` trace anew when a variable
    # that the function closes over has changed.
    samples: tuple[float, ...] = dataclasses.field(metadata=STATIC, repr=False)

    def __call__(self, visits: ArrayLike) -> Array:
        size = jnp.asarray(self.function(jnp.asarray(visits, float)), float)
        # A step outside [0, 1] at a count that was not sampled must not pass in silence.
        return jnp.where((size >= 0) & (size <= 1), size, jnp.nan)


def size_in_numpy(step: StepSize, visits: float) -> float:
    """Return one step's size in float64, without JAX for a `Power`."""
    if isinstance(step, Power):
        return min(1.0, step.scale * (step.rate * visits + 1) ** -step.exponent)
    return _scheduled(step, visits)


@functools.lru_cache(maxsize=2**16)
def _scheduled(step: StepSize, visits: float) -> float:
    with jax.enable_x64(True):
        return float(step(visits))


def as_step_size(name: str, value: object) -> Power | Schedule:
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
