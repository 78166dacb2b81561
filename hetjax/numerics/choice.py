"""Choosing among actions or successors: responses to values, and draws from probabilities."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

#: Values tie if they differ by less than this share of their size. Without it, rounding would
#: decide the exact ties that integer payoffs produce all the time.
TIE_TOLERANCE = {"float64": 2.0**-43, "float32": 2.0**-22}
TIES = ("random", "first")

# A longer row is drawn from in two steps: a group, then a member of it.
_LONGEST_DIRECT, _GROUP = 32, 16


def respond(
    values: Array, legal: Array, tau: ArrayLike, grain: ArrayLike = 0.0, ties: str = "random"
) -> Array:
    """Return `softmax(values / tau)` over the legal actions, `[a]`; at 0, the best response.

    Args:
        values: The worth of each action, `[a]`.
        legal: Which actions may be played, `[a]`.
        tau: The temperature.
        grain: The size of the payoffs, against which values near 0 are judged to tie.
        ties: Whether a best response is uniform over the maximisers, or the first of them.
    """
    values = jnp.where(legal, values, -jnp.inf)
    peak = values.max()
    shortfall = peak - values
    best = ties_with(peak, values, grain)
    if ties == "first":
        best = jnp.arange(len(values), dtype=jnp.int32) == first(best)
    sharpness = 1 / jnp.maximum(tau, jnp.finfo(values.dtype).tiny)
    smooth = jnp.exp(shortfall * -sharpness)
    weights = jnp.where(jnp.less_equal(tau, 0), best.astype(values.dtype), smooth)
    return weights * (1 / weights.sum())


def ties_with(peak: Array, values: Array, grain: ArrayLike) -> Array:
    return peak - values <= TIE_TOLERANCE[values.dtype.name] * jnp.maximum(abs(peak), grain)


def first(flags: Array) -> Array:
    """Return the position of the first flag that is set."""
    return jnp.where(flags, jnp.arange(len(flags), dtype=jnp.int32), len(flags)).min()


def with_exploration(policy: Array, legal: Array, epsilon: ArrayLike) -> Array:
    """Return the policy that plays a legal action at random with chance `epsilon`."""
    anything = legal.astype(float)
    return (1 - epsilon) * policy + epsilon / anything.sum() * anything


def draw(probabilities: Array, uniform: Array) -> Array:
    """Return the outcome that a uniform number in (0, 1) picks from `probabilities`, `[n]`.

    Sums run strictly left to right, and the threshold is a share of their own total. An outcome
    of probability 0 therefore owns an empty interval, whatever the rounding.
    """
    return _locate(jnp.asarray(probabilities), uniform)[0]


def _locate(weights: Array, uniform: Array) -> tuple[Array, Callable[[], Array]]:
    """Return the outcome, and a function for where in its interval the number fell, in [0, 1)."""
    if len(weights) > _LONGEST_DIRECT:
        groups = jnp.pad(weights, (0, -len(weights) % _GROUP)).reshape(-1, _GROUP)
        group, within_group = _locate(groups.sum(1), uniform)
        member, within_member = _locate(groups[group], within_group())
        return group * _GROUP + member, within_member
    *edges, total = itertools.accumulate(jnp.unstack(weights))
    threshold = uniform * total
    outcome = sum(((edge <= threshold).astype(jnp.int32) for edge in edges), jnp.int32(0))

    def within() -> Array:
        below = jnp.where(jnp.arange(len(weights), dtype=jnp.int32) < outcome, weights, 0).sum()
        share = (threshold - below) / weights[outcome]
        return jnp.clip(share, 0, 1 - jnp.finfo(weights.dtype).eps)

    return outcome, within


def one_hot(index: ArrayLike, size: int) -> Array:
    """Return 1 at `index` and 0 elsewhere, `[size]`."""
    return (jnp.arange(size, dtype=jnp.int32) == index).astype(float)
