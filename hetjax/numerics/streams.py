"""A trial's random numbers: one xoshiro128++ generator for each of a stage's draws.

The generators are Blackman and Vigna's ("Scrambled linear pseudorandom number generators",
2021). They cost a tenth of Threefry, which only seeds them. `advance` and `uniform` use nothing
but operators, so they serve JAX and NumPy arrays alike.
"""

from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from numpy.typing import NDArray

#: The draws of a two-agent table. Other games have further ones, seeded apart from these.
DRAWS = 5

Numbers = TypeVar("Numbers", Array, np.ndarray)
#: Four words of state, each `uint32[draw]`. With more than two agents, four more words follow.
#: They draw the further agents' chances, and are left alone if no rule uses those.
Stream = tuple[Numbers, ...]


class Draws(NamedTuple, Generic[Numbers]):
    """A stage's uniform numbers, by their use."""

    action: Numbers  # [agent]
    chance: Numbers  # [agent]
    transition: Numbers
    restart: Numbers  # for the first state of a new episode; a table has no use for it


def next_draws(stream: Stream[Numbers], agents: int) -> tuple[Stream[Numbers], Draws[Numbers]]:
    """The order is: two actions, the transition, two chances, the restart, and further actions."""
    library: Any = np if isinstance(stream[0], np.ndarray) else jnp
    following, bits = advance(stream[:4])
    numbers = uniform(bits, library.result_type(float))
    actions, chances = numbers[:2][:agents], numbers[3:5][:agents]
    if agents > 2:
        further, bits = advance(stream[4:])
        following += further
        actions = library.concatenate([actions, numbers[DRAWS + 1 :]])
        chances = library.concatenate([chances, uniform(bits, numbers.dtype)])
    return following, Draws(actions, chances, numbers[2], numbers[min(DRAWS, len(numbers) - 1)])


def seed_words(seed: int) -> NDArray[np.uint32]:
    """Split a seed into two words, so that none of its bits is lost without 64-bit integers."""
    return np.array(divmod(seed, 2**32), np.uint32)


def trial_key(words: Array, trial: jax.typing.ArrayLike) -> Array:
    """Return the key of one trial: `fold_in(key(seed), trial)`."""
    return jax.random.fold_in(jax.random.wrap_key_data(words, impl="threefry2x32"), trial)


def agent_key(key: Array, seat: int | Array) -> Array:
    """Return an agent's key for `init`. It differs from the seeds of all streams."""
    return jax.random.fold_in(key, 2 * DRAWS + seat)


def is_key(array: Array) -> bool:
    return jax.dtypes.issubdtype(jax.typeof(array).dtype, jax.dtypes.prng_key)


def random_words(key: Array, count: int) -> Array:
    """Return `uint32[count, 2]`. Unlike `jax.random.bits`, no setting of JAX's changes them."""
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(count, dtype=jnp.uint32))
    return jax.random.key_data(keys)


def from_key(key: Array, count: int = DRAWS) -> Stream[Array]:
    """Seed `count` generators. None of them depends on how many there are."""
    words = random_words(key, 2 * DRAWS)
    words = jnp.concatenate([words[:DRAWS], words[DRAWS:]], 1)
    if count == DRAWS:
        return jnp.unstack(words, axis=1)
    further = random_words(jax.random.fold_in(key, np.uint32(2**32 - 1)), 2 * (count - DRAWS))
    restart, pairs = jnp.split(further.reshape(-1, 4), [1])
    stream = jnp.unstack(jnp.concatenate([words, restart, pairs[::2]]), axis=1)
    return stream + jnp.unstack(pairs[1::2], axis=1) if len(pairs) else stream


def advance(stream: Stream[Numbers]) -> tuple[Stream[Numbers], Numbers]:
    """Return the next state and this stage's random bits, `uint32[draw]`."""
    s0, s1, s2, s3 = stream
    following = s0 ^ s1 ^ s3, s0 ^ s1 ^ s2, s0 ^ s2 ^ (s1 << 9), _rotate(s1 ^ s3, 11)
    return following, _rotate(s0 + s3, 7) + s0


def uniform(bits: Numbers, dtype: DTypeLike) -> Numbers:
    """Map random bits to the midpoints of equal intervals of (0, 1), never to 0 or 1."""
    digits = _digits(dtype)
    return ((bits >> (32 - digits)).astype(dtype) + 0.5) * 2.0**-digits


def resolution(dtype: DTypeLike) -> float:
    """Return the distance between neighbouring uniform numbers."""
    return 2.0 ** -_digits(dtype)


def _digits(dtype: DTypeLike) -> int:
    return min(32, int(np.finfo(dtype).nmant))


def _rotate(word: Numbers, places: int) -> Numbers:
    return (word << places) | (word >> (32 - places))
