"""Logit equilibria and regularised values of zero-sum stochastic games."""

from typing import Any

import numpy as np
from scipy.special import entr

from hetjax.games.game import Game
from hetjax.theory import markov
from hetjax.theory.markov import EPSILON, Floats
from hetjax.theory.quantal import Saddle, saddle_points

MOST_ITERATIONS = 300
_PATIENCE = 40


def equilibria(
    games: Game, taus: Floats, regularised: bool
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return agent 1's values, both strategies and the errors of stacked games, at `taus` `[n, 2]`.

    The values solve `v = G(v)`, where G is the worth of the stage games' logit equilibria. Without
    the entropy terms G need not be a contraction, and Newton's method alone can wander. So this
    follows the flow `dv/dt = G(v) - v`, as learning does, in implicit steps that lengthen into
    Newton's as the residual falls (pseudo-transient continuation).
    """
    count, (states, height, width) = len(taus), games.shape
    v, values, error = np.zeros((count, states)), np.zeros((count, states)), np.full(count, np.inf)
    rows, columns = np.zeros((count, states, height)), np.zeros((count, states, width))
    stride, earlier, stalled = np.full(count, 4.0), np.full(count, np.inf), np.zeros(count, int)
    active = np.arange(count)
    for _ in range(MOST_ITERATIONS):
        some = markov.subset(games, active)
        gamma = markov.discounts(some)
        worth, (x, y, gap, slope), size = _stages(some, v[active], taus[active], regularised)
        residual = abs(worth - v[active]).max(1) * (gamma[:, 0] > 0)
        rounding = 8 * EPSILON * size
        bound = (residual + gap.max(1) + rounding) / (1 - gamma[:, 0])

        improved = bound < error[active]
        for best, new in ((values, worth), (rows, x), (columns, y), (error, bound)):
            best[active[improved]] = new[improved]
        stalled[active] = np.where(improved, 0, stalled[active] + 1)
        stride[active] *= np.where(residual < earlier[active], 4, 1 / 8)
        stride[active], earlier[active] = np.clip(stride[active], 0.25, 1e14), residual

        damping = 1 + 1 / stride[active, None]
        push = (worth - v[active]) / damping
        v[active] += markov.accumulate(some, slope / damping[..., None, None], push)
        active = active[(residual > 4 * rounding) & (stalled[active] < _PATIENCE)]
        if not active.size:
            break
    return values, rows, columns, error


def _stages(
    games: Game, v: Floats, taus: Floats, regularised: bool
) -> tuple[Floats, Saddle, Floats]:
    """Return G(v), the stage games' equilibria with G's slope, and the size of their payoffs."""
    payoffs = markov.stage_games(games, v)
    masks = (np.broadcast_to(mask, (*v.shape, mask.shape[-1])) for mask in games.legal)
    flat: Any = (table.reshape(v.size, *table.shape[2:]) for table in (payoffs, *masks))
    found = saddle_points(*flat, np.repeat(taus, v.shape[1], 0))  # type: ignore[call-arg]
    saddle = Saddle(*(array.reshape(*v.shape, *array.shape[1:]) for array in found))
    joint = saddle.x[..., None] * saddle.y[..., None, :]
    worth = (joint * payoffs).sum((2, 3))
    size = (joint * abs(payoffs)).sum((2, 3)).max(1)
    if not regularised:
        return worth, saddle, size
    bonus = taus[:, :1] * entr(saddle.x).sum(2) - taus[:, 1:] * entr(saddle.y).sum(2)
    return worth + bonus, saddle._replace(slope=joint), size + taus.sum(1)
