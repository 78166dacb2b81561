"""A small matrix game, solved within a stage by the simplex method."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

#: For payoffs scaled to [1, 2]: the least gain worth a pivot, and the least entry that may be one.
TOLERANCES = {"float64": (1e-12, 1e-10), "float32": (1e-6, 1e-4)}
_MOST_PIVOTS_PER_ENTRY = 10


class _Tableau(NamedTuple):
    """The program `max Σ y` subject to `payoffs @ y <= 1`, in the variables outside its basis."""

    entries: Array  # [a, b]
    slacks: Array  # [a]
    gains: Array  # [b]
    basic: Array  # [a]: each row's variable; columns count from 0, and then come the rows' slacks
    free: Array  # [b]
    pivots: Array


def maximin(payoffs: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Return both players' optimal strategies in `[a, b]`, over the legal rows and columns.

    Bland's rule picks the pivots, so ties cannot cycle, and rounding seldom decides among optima.
    """
    (height, width), playable = payoffs.shape, rows[:, None] & columns[None]
    low = jnp.where(playable, payoffs, jnp.inf).min()
    spread = jnp.where(playable, payoffs, -jnp.inf).max() - low
    scaled = jnp.where(playable, 1 + (payoffs - low) / jnp.where(spread > 0, spread, 1), 0)
    variables, gains = jnp.arange(width + height, dtype=jnp.int32), columns.astype(scaled.dtype)
    ones, least_gain = jnp.ones(height, scaled.dtype), TOLERANCES[scaled.dtype.name][0]
    most = _MOST_PIVOTS_PER_ENTRY * payoffs.size
    end = jax.lax.while_loop(
        lambda now: (now.gains.max() > least_gain) & (now.pivots < most),
        _pivot,
        _Tableau(scaled, ones, gains, variables[width:], variables[:width], jnp.int32(0)),
    )
    x = jnp.where(end.free[None] == variables[width:, None], -end.gains[None], 0).sum(1)
    y = jnp.where(end.basic[None] == variables[:width, None], end.slacks[None], 0).sum(1)
    x, y = jnp.maximum(x, 0), jnp.maximum(y, 0)
    unsolved = jnp.where(end.pivots < most, 0, jnp.nan)  # which the run then reports
    return x / (x.sum() + unsolved), y / y.sum()


def _pivot(now: _Tableau) -> _Tableau:
    least_gain, least_entry = TOLERANCES[now.entries.dtype.name]
    last = sum(now.entries.shape)
    entering = jnp.where(now.gains > least_gain, now.free, last).min()
    is_column = now.free == entering
    column = jnp.where(is_column[None], now.entries, 0).sum(1)
    ratios = jnp.where(column > least_entry, now.slacks / jnp.maximum(column, least_entry), jnp.inf)
    leaving = jnp.where(ratios <= ratios.min() + least_gain, now.basic, last).min()
    is_row = now.basic == leaving

    inverse = 1 / jnp.where(is_row, column, 0).sum()
    row = jnp.where(is_column, 1, jnp.where(is_row[:, None], now.entries, 0).sum(0)) * inverse
    slack = jnp.where(is_row, now.slacks, 0).sum() * inverse
    others = jnp.where(is_column[None], 0, now.entries) - column[:, None] * row[None]
    return _Tableau(
        jnp.where(is_row[:, None], row[None], others),
        jnp.where(is_row, slack, jnp.maximum(now.slacks - column * slack, 0)),
        jnp.where(is_column, 0, now.gains) - jnp.where(is_column, now.gains, 0).sum() * row,
        jnp.where(is_row, entering, now.basic),
        jnp.where(is_column, leaving, now.free),
        now.pivots + 1,
    )
