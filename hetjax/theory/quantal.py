"""Logit equilibria of many zero-sum matrix games at once, by a primal-dual interior-point method.

The equilibrium is the saddle point of `x·Qy + τ1 H(x) - τ2 H(y)`. Following the central path keeps
every probability positive, so one method serves from huge temperatures down to 0.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import entr, logsumexp

from hetjax.numerics.arrays import Flags, Floats
from hetjax.theory.markov import against

_MOST_STEPS, _LAST_BARRIER = 150, 1e-21
# Keeps the Newton system regular where a best response is not unique. It moves no solution.
_PROXIMAL = 1e-14


class Saddle(NamedTuple):
    x: Floats  # [m, a]
    y: Floats  # [m, b]
    gap: Floats  # [m]: what both players together would gain by deviating, entropy included
    slope: Floats  # [m, a, b]: the derivative of `x·Qy` in Q, as x and y follow


def saddle_points(payoffs: Floats, rows: Flags, columns: Flags, taus: Floats) -> Saddle:
    """Solve games `[m, a, b]` with these legal actions, at temperatures `[m, 2]`."""
    height, legal = rows.shape[1], np.hstack([rows, columns])
    scaled, scale = _normalised(payoffs, rows[..., None] & columns[:, None], taus)
    size, seat = legal.shape[1], (np.arange(legal.shape[1]) >= height).astype(int)
    heat = (taus / scale[:, None])[:, seat]
    # The unknowns are both strategies, then a multiplier for each one's sum.
    members = (seat == np.arange(2)[:, None]) & legal[:, None]
    system = np.zeros((len(legal), size + 2, size + 2))
    system[:, :height, height:size], system[:, height:size, :height] = -scaled, scaled.mT
    system[:, size:, :size], system[:, :size, size:] = members, members.mT
    coupling, diagonal = system[:, :size, :size].copy(), np.arange(size)

    p = np.where(legal, 1 / members.sum(2)[:, seat], 1)
    slack, levels = np.ones_like(p), np.zeros((len(p), 2))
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

    p = p * legal / against(members, p)[:, seat]
    x, y = p[:, :height], p[:, height:]
    gains = against(scaled, y), -against(scaled.mT, x)
    gradient = np.hstack([gains[0], -gains[1], np.zeros((len(p), 2))])
    adjoint = np.linalg.solve(system.mT, gradient[..., None])[..., 0]
    slope = (x + adjoint[:, :height])[..., None] * y[:, None] - x[..., None] * adjoint[
        :, None, height:size
    ]
    gap = sum(
        smooth_maximum(gain, mask, tau) - (own * gain).sum(1) - tau * entr(own).sum(1)
        for gain, own, mask, tau in zip(gains, (x, y), (rows, columns), taus.T / scale, strict=True)
    )
    return Saddle(x, y, abs(gap) * scale, slope)


def smooth_maximum(values: Floats, legal: Flags, tau: Floats | float) -> Floats:
    """Return the largest `μ·values + τ H(μ)`, over the last axis."""
    values = np.where(legal, values, -np.inf)
    peak, tau = values.max(-1), np.asarray(tau)
    with np.errstate(over="ignore"):
        exponents = (values - peak[..., None]) / np.where(tau > 0, tau, 1)[..., None]
    return peak + tau * logsumexp(exponents, -1)


def _normalised(payoffs: Floats, playable: Flags, taus: Floats) -> tuple[Floats, Floats]:
    low = payoffs.min((1, 2), keepdims=True, where=playable, initial=np.inf)
    shifted = np.where(playable, payoffs - low, 0)
    scale = np.maximum(shifted.max((1, 2)), taus.max(1))
    return shifted / scale[:, None, None], scale
