"""Estimates over trials, with 95% intervals.

Trial n has the same random numbers in every cell. So we first average over the `pooled` dimensions
within each trial, and then take the interval across trials. NaN is left out.
"""

import functools
import math
from collections.abc import Callable, Hashable, Sequence

import numpy as np
import xarray as xr
from scipy import special

from hetjax.numerics.arrays import Floats

BOUNDS = ["estimate", "low", "high"]
_TAIL = 0.025
_SAMPLES_AT_ONCE = 2**20  # an interval makes several copies of its samples
_PAIR = "value and weight"  # no sweep's axis has such a name

Pooled = Sequence[Hashable]


def mean(values: xr.DataArray, pooled: Pooled = ()) -> xr.DataArray:
    """Return the mean, with Student's interval."""
    return _estimate(lambda samples: _around(*_mean_and_error(samples)), values, pooled)


def weighted_mean(values: xr.DataArray, weights: xr.DataArray) -> xr.DataArray:
    """Return the mean in which each trial has a weight, with Student's interval for a ratio."""

    def bounds(pairs: Floats) -> Floats:
        sizes = np.where(np.isnan(pairs).any(-1), 0, pairs[..., 1])
        return _around(*_ratio_and_error(np.nan_to_num(pairs[..., 0]) * sizes, sizes))

    both = values.variable, weights.variable.set_dims(values.sizes)
    pairs = xr.Variable.concat(both, _PAIR)
    return _estimate(bounds, xr.DataArray(pairs, values.coords), [_PAIR])


def share(flags: xr.DataArray, pooled: Pooled = ()) -> xr.DataArray:
    """Return the share that is flagged, with Wilson's interval.

    A trial with n flags counts as 1 to n samples, depending on how much the trials differ.
    """

    def bounds(samples: Floats) -> Floats:
        middle, error, count = _mean_and_error(samples)
        normal = special.ndtri(1 - _TAIL)
        worth = middle * (1 - middle) * (normal / (_student(count) * error)) ** 2
        worth = np.clip(np.nan_to_num(worth), count, np.isfinite(samples).sum((-2, -1)))
        prior = normal**2 / worth
        centre, reach = middle + prior / 2, np.sqrt(prior * (middle * (1 - middle) + prior / 4))
        low, high = (centre - reach) / (1 + prior), (centre + reach) / (1 + prior)
        return np.stack([middle, low, high], -1)

    return _estimate(bounds, flags, pooled)


def median(values: xr.DataArray, pooled: Pooled = ()) -> xr.DataArray:
    """Return the median of numbers that may be infinite, with an interval from order statistics."""
    return _estimate(lambda x: _quantiles(x, 0.5, stops_at_zero=True), values, pooled)


def quantile(values: xr.DataArray, level: float) -> xr.DataArray:
    """Return a quantile over the trials, with an interval from order statistics."""
    return _estimate(lambda x: _quantiles(x, level, stops_at_zero=False), values, ())


@functools.partial(np.vectorize, signature="(n,m),(),()->(b)")
def _quantiles(samples: Floats, level: float, stops_at_zero: bool) -> Floats:
    """With too few trials the interval is open. It may stop at 0 if no sample is negative."""
    ordered = np.sort(samples[~np.isnan(samples)])
    if not (size := len(ordered)):
        return np.full(3, np.nan)
    middle = ordered[max(0, math.ceil(size * level - 1))]
    trials = int((~np.isnan(samples)).any(1).sum())
    if size == trials:
        low, high = _binomial_rank(size, level), _binomial_rank(size, 1 - level)
    else:
        # Only a median is pooled. Woodruff's method turns an interval for the share below it into
        # ranks. Ties can hide that share's spread on one side, so both sides are tried.
        below = np.where(np.isnan(samples), np.nan, [samples <= middle, samples < middle])
        reach = _student(np.array(trials)) * _mean_and_error(below)[1].max() if trials > 1 else 1
        low = high = max(0, int((size + 1) * (0.5 - reach)))
    least = 0 if stops_at_zero and ordered[0] >= 0 else -np.inf
    padded = np.concatenate([[least], ordered, [np.inf]])
    return np.array([middle, padded[low], padded[size + 1 - high]])


@functools.cache  # every cell asks the same
def _binomial_rank(size: int, level: float) -> int:
    return int(special.bdtr(np.arange(size), size, level).searchsorted(_TAIL))


def _mean_and_error(samples: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the mean of `[..., trial, pooled]`, its standard error, and the number of trials."""
    return _ratio_and_error(np.nansum(samples, -1), (~np.isnan(samples)).sum(-1))


def _ratio_and_error(sums: Floats, sizes: Floats) -> tuple[Floats, Floats, Floats]:
    """The same from each trial's sum and size, `[..., trial]`."""
    size, count = sizes.sum(-1), (sizes > 0).sum(-1)
    middle = sums.sum(-1) / size
    squares = ((sums - middle[..., None] * sizes) ** 2).sum(-1)
    return middle, np.sqrt(squares * count / (count - 1)) / size, count


def _around(middle: Floats, error: Floats, count: Floats) -> Floats:
    reach = np.where(count > 1, _student(count) * error, np.inf)
    return np.stack([middle, middle - reach, middle + reach], -1)


def _student(count: Floats) -> Floats:
    return special.stdtrit(count - 1, 1 - _TAIL)


def _estimate(
    bounds: Callable[[Floats], Floats], values: xr.DataArray, pooled: Pooled
) -> xr.DataArray:
    values = values if "trial" in values.dims else values.expand_dims("trial")
    cells = values.isel(dict.fromkeys(["trial", *pooled], 0), drop=True)
    within = [name for name, x in values.coords.items() if {"trial", *pooled} & set(x.dims)]
    cells = cells.drop_vars(within, errors="ignore")
    samples = values.transpose(*cells.dims, "trial", *pooled).values
    samples = samples.reshape(cells.size, values.sizes["trial"], -1)
    blocks = np.array_split(samples, min(cells.size, samples.size // _SAMPLES_AT_ONCE + 1))
    with np.errstate(invalid="ignore", divide="ignore"):  # no samples give NaN
        found = np.concatenate([bounds(x.astype(float)) for x in blocks]).reshape(*cells.shape, -1)
    return xr.DataArray(found, {**cells.coords, "bound": BOUNDS}, (*cells.dims, "bound"))
