"""Logit equilibria of many zero-sum matrix games at once, by a primal-dual interior-point method.

The equilibrium is the saddle point of `x·Qy + τ1 H(x) - τ2 H(y)`. Following the central path keeps
every probability positive, so one method serves from huge temperatures down to 0.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import entr, logsumexp

from hetjax.numerics.arrays import Flags, Floats
from hetjax.theory.markov import against, security_levels

_MOST_STEPS, _LAST_BARRIER = 150, 1e-21
# Keeps the Newton system regular where a best response is not unique. It moves no solution.
_PROXIMAL = 1e-14
# In units of a typical payoff. Any larger penalty forbids its action no more surely than this one.
_HARSHEST = 1e24
# A smaller chance is only due to the barrier. It becomes 0, so that no penalty multiplies it.
_NEVER = 1e-32


class Saddle(NamedTuple):
    x: Floats  # [m, a]
    y: Floats  # [m, b]
    gap: Floats  # [m]: what both players together would gain by deviating, entropy included
    slope: Floats  # [m, a, b]: the derivative of `x·Qy` in Q, as x and y follow


def saddle_points(payoffs: Floats, rows: Flags, columns: Flags, taus: Floats) -> Saddle:
    """Solve games `[m, a, b]` with these legal actions, at temperatures `[m, 2]`."""
    height, legal = rows.shape[1], np.hstack([rows, columns])
    centred, scale = _centred(payoffs, rows, columns, taus)
    with np.errstate(over="ignore"):
        scaled = np.clip(centred / scale[:, None, None], -_HARSHEST, _HARSHEST)
    size, seat = legal.shape[1], (np.arange(legal.shape[1]) >= height).astype(int)
    heat = (taus / scale[:, None])[:, seat]
    # The unknowns are both strategies, then a multiplier for each one's sum.
    members = (seat == np.arange(2)[:, None]) & legal[:, None]
    system = np.zeros((len(legal), size + 2, size + 2))
    system[:, :height, height:size], system[:, height:size, :height] = -scaled, scaled.mT
    system[:, size:, :size], system[:, :size, size:] = members, members.mT
    coupling, diagonal = system[:, :size, :size].copy(), np.arange(size)

    p = np.where(legal, 1 / members.sum(2)[:, seat], 1)
    # The path starts where the barrier outweighs every payoff.
    slack = np.ones_like(p) * np.maximum(abs(scaled).max((1, 2)), 1)[:, None]
    levels = np.zeros((len(p), 2))
    shrink = np.full((len(p), 1), 0.3)
    for _ in range(_MOST_STEPS):
        barrier = (p * slack).mean(1, keepdims=True, where=legal)
        system[:, diagonal, diagonal] = (heat + slack) / p + _PROXIMAL
        if (barrier < 2 * _LAST_BARRIER).all():
            break
        aim = np.maximum(shrink * barrier, _LAST_BARRIER)
        pull = -against(coupling, p) - heat * np.log(p) - levels[:, seat] + aim / p
        misses = np.hstack([pull * legal, 1 - against(members, p)])
        move, rise = np.split(np.linalg.solve(system, misses[..., None])[..., 0], [size], 1)
        ease = (aim / p - slack - slack * move / p) * legal
        steepest = np.maximum(-move / p, -ease / slack).max(1, keepdims=True)
        length = 0.95 / np.maximum(steepest, 0.95)
        p, slack, levels = p + length * move, slack + length * ease, levels + length * rise
        shrink = np.clip(1 - length, 0.15, 0.8)

    p = p * (legal & (p > _NEVER)) / against(members, p)[:, seat]
    x, y = p[:, :height], p[:, height:]
    gradient = np.hstack([against(scaled, y), against(scaled.mT, x), np.zeros((len(p), 2))])
    adjoint = np.linalg.solve(system.mT, gradient[..., None])[..., 0]
    row_shift, column_shift = adjoint[:, :height], adjoint[:, height:size]
    slope = (x + row_shift)[..., None] * y[:, None] - x[..., None] * column_shift[:, None]
    gains = against(centred, y), -against(centred.mT, x)
    gap = sum(
        smooth_maximum(gain, mask, tau) - (own * gain).sum(1) - tau * entr(own).sum(1)
        for gain, own, mask, tau in zip(gains, (x, y), (rows, columns), taus.T, strict=True)
    )
    return Saddle(x, y, np.abs(gap), slope)


def smooth_maximum(values: Floats, legal: Flags, tau: Floats | float) -> Floats:
    """Return the largest `μ·values + τ H(μ)`, over the last axis."""
    values = np.where(legal, values, -np.inf)
    peak, tau = values.max(-1), np.asarray(tau)
    with np.errstate(over="ignore"):
        exponents = (values - peak[..., None]) / np.where(tau > 0, tau, 1)[..., None]
    return peak + tau * logsumexp(exponents, -1)


def _centred(payoffs: Floats, rows: Flags, columns: Flags, taus: Floats) -> tuple[Floats, Floats]:
    """Return centred payoffs and their scale. Both come from cautious play, to avoid penalties."""
    games = np.arange(len(payoffs))
    floors, ceilings = security_levels(payoffs, rows, columns)
    centre = np.clip(0, floors.max(1), ceilings.min(1))
    centred = np.where(rows[..., None] & columns[:, None], payoffs - centre[:, None, None], 0)
    safest = centred[games, floors.argmax(1)], centred[games, :, ceilings.argmin(1)]
    typical = np.minimum(*map(_typical_size, safest))
    scale = 100 * np.minimum(abs(centred).max((1, 2)) / 100, typical)
    return centred, np.maximum(scale, taus.max(1))


def _typical_size(lines: Floats) -> Floats:
    """Return the lower quartile of each line's sizes other than 0; infinite if it has none."""
    sizes = np.sort(np.where(lines == 0, np.inf, abs(lines)))
    return sizes[np.arange(len(lines)), np.count_nonzero(lines, axis=1) // 4]
