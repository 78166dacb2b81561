"""Shortcuts: quick ways to find an action, which say whether they are sure of it.

A shortcut never changes a result. Where it is not sure, a slower way takes over. The kernel skips
the slower way in a stage where no trial of a block needs it.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name
from jax.typing import ArrayLike

from hetjax.compiler.tracing import LIKELY
from hetjax.numerics.arrays import PyTree
from hetjax.numerics.choice import TIE_TOLERANCE

#: Inside `with for_kernel(True)`, code is traced for a compiler that skips needless work.
for_kernel = jax.make_user_context(False)


def quick_or(quick: Callable[[], tuple[PyTree, ArrayLike]], slow: PyTree) -> PyTree:
    """Return the numbers of `quick` if it is sure of them, and else those of `slow`."""
    if not for_kernel.value:  # XLA would compute both
        return slow
    answer, is_sure = quick()
    is_sure = checkpoint_name(jnp.asarray(is_sure), LIKELY)
    return jax.tree.map(lambda x, y: lax.select(is_sure, x, y), answer, slow)


def as_index(number: Array, count: int) -> Array:
    """Return an `int32` from 0 to `count - 1` as it is, and tell the compiler its range."""
    return lax.clamp(jnp.int32(0), number, jnp.int32(count - 1))


def clear_best(values: Array, legal: Array, peak: Array, grain: ArrayLike) -> Array:
    """Return the best legal action, or -1 if `respond` might find a tie.

    `peak` is the best legal value. It may be off by a rounding.

    >>> values, legal = jnp.array([1.0, 3.0, 2.0]), jnp.array([True, True, True])
    >>> int(clear_best(values, legal, 3.0, 1.0)), int(clear_best(values * 0, legal, 0.0, 1.0))
    (1, -1)
    """
    count = len(values)
    margin = 4 * TIE_TOLERANCE[values.dtype.name] * (abs(peak) + grain)
    is_near = legal & (values >= peak - margin)
    # One sum counts the actions near the peak, and finds the position if there is just one.
    position = (jnp.where(is_near, count + jnp.arange(count), 0).sum() - count).astype(jnp.int32)
    return lax.select((position >= 0) & (position < count), position, jnp.int32(-1))


def draw_near_greedy(
    best: Array, count: int, epsilon: ArrayLike, uniform: Array
) -> tuple[Array, Array]:
    """Return what `draw` picks from an ε-greedy policy, and whether that is sure.

    It is not sure if `best` is -1, or if `uniform` lies so near an edge that rounding decides.

    >>> [int(draw_near_greedy(jnp.int32(1), 4, 0.4, jnp.array(u))[0]) for u in (0.05, 0.5, 0.85)]
    [0, 1, 2]
    """
    slack = 4 * (count + 4) * jnp.finfo(uniform.dtype).eps  # the most that rounding moves an edge
    # Below this ε, the slack would cover the other actions. A draw of the best one at this ε is a
    # draw of it at any smaller ε too.
    least = min(4 * count * slack, 1)
    chance = jnp.maximum(epsilon, least)
    # On this scale, each action but the best owns the numbers that round to it.
    stretch, centre = count / chance, best.astype(float)
    before, after = uniform * stretch - 0.5, (uniform - (1 - chance)) * stretch - 0.5
    later = jnp.where(after > centre, after, centre)
    place = jnp.where(before < later, before, later)
    action = _nearest_whole(place)
    nearest = action.astype(float)
    is_inside = abs(place - nearest) < 0.5 - slack * stretch
    is_sure = is_inside & (centre >= 0) & ((nearest == centre) | (chance == epsilon))
    return action, is_sure


def _nearest_whole(x: Array) -> Array:
    """Adding a large number leaves the nearest whole number in the low bits.

    After `jnp.rint` or a cast, the compiler would compute a schedule's `exp` in its longer way.
    """
    large = jnp.asarray(1.5 / jnp.finfo(x.dtype).eps, x.dtype)
    bits, offset = (lax.bitcast_convert_type(y, jnp.result_type(int)) for y in (x + large, large))
    return (bits - offset).astype(jnp.int32)
