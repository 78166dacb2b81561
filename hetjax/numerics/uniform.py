"""Initial tables that are drawn anew for each trial."""

import dataclasses
import math
import zlib
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax import checks
from hetjax.numerics import streams
from hetjax.numerics.pytrees import assign, checked_pytree


@checked_pytree
@dataclasses.dataclass(frozen=True)
class Uniform:
    """An `initial_q` or `initial_v` whose entries are drawn uniformly from `low` to `high`.

    Each trial and agent has its own draws, which are the same in all cells of a sweep. `low` and
    `high` can be swept.
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        low, high = checks.number("low", self.low), checks.number("high", self.high)
        if isinstance(low, float) and isinstance(high, float) and low > high:
            raise checks.InputError(f"low is {low:g}, above high, {high:g}; swap them.")
        assign(self, low=low, high=high)


Initial: TypeAlias = ArrayLike | Uniform


def as_initial(name: str, value: object) -> Initial:
    return value if isinstance(value, Uniform) else checks.within(name, value)


def table_bits(key: Array, name: str, shape: tuple[int, ...]) -> Array:
    """Return random bits for an agent's table. Each `name` gives different bits."""
    key = jax.random.fold_in(key, jnp.uint32(zlib.crc32(name.encode())))
    return streams.random_words(key, math.prod(shape))[:, 0].reshape(shape)
