"""How long convergence takes, and how fast it goes, with 95% intervals over the trials."""

import numpy as np
import xarray as xr
from scipy import special

BOUNDS = ["estimate", "low", "high"]
_CONFIDENCE = 0.95
_FITTED_SPAN = 100  # the rate is fitted over the last two decades of stages


def settled_at(distance: xr.DataArray, tolerance: xr.DataArray) -> xr.DataArray:
    """Return the first recorded stage from which a distance stays within the tolerance.

    It is infinite for a trial that is still outside at the end, and NaN if there is no target.
    """
    distance = distance.sortby("stage")
    last_outside = distance["stage"].where(distance > tolerance, -1).max("stage")
    first = distance["stage"].where(distance["stage"] > last_outside, np.inf).min("stage")
    return first.transpose(*last_outside.dims).where(distance.notnull().all("stage"))


def median(settled: xr.DataArray) -> xr.DataArray:
    """Return the median over all trials, settled or not, with an interval from order statistics."""
    count = settled.sizes["trial"]
    ordered = np.sort(settled.transpose(..., "trial").values)
    # With too few trials the interval is open, and its ends fall on this padding.
    ends = np.where(np.isnan(ordered[..., :1]), np.nan, [0, np.inf])
    padded = np.concatenate([ends[..., :1], ordered, ends[..., 1:]], -1)
    rank = int(special.bdtr(np.arange(count), count, 0.5).searchsorted((1 - _CONFIDENCE) / 2))
    return _with_bounds(settled, padded[..., [(count + 1) // 2, rank, count + 1 - rank]])


def rates(distance: xr.DataArray) -> xr.DataArray:
    """Return the `ρ` of `distance ∝ stage ** -ρ`, fitted to each trial by least squares."""
    stages = distance["stage"]
    usable = (distance > 0) & (stages > 0) & (stages >= stages.max() / _FITTED_SPAN)
    x, y = (xr.apply_ufunc(np.log, series.where(usable)) for series in (stages, distance))
    x = x - x.sum("stage") / usable.sum("stage").clip(min=1)
    spread = (x * x).sum("stage")
    return -(y * x).sum("stage") / spread.where(spread > 0)


def mean(values: xr.DataArray) -> xr.DataArray:
    """Return the mean over the trials, with Student's interval."""
    count, samples = values.sizes["trial"], values.transpose(..., "trial").values
    middle, reach = samples.mean(-1), np.inf
    if count > 1:
        error = samples.std(-1, ddof=1) / np.sqrt(count)
        reach = special.stdtrit(count - 1, (1 + _CONFIDENCE) / 2) * error
    return _with_bounds(values, np.stack([middle, middle - reach, middle + reach], -1))


def share(flags: xr.DataArray) -> xr.DataArray:
    """Return the share of trials that are flagged, with Wilson's interval."""
    count, middle = flags.sizes["trial"], flags.mean("trial", skipna=False).values
    prior = special.ndtri((1 + _CONFIDENCE) / 2) ** 2 / count
    centre, reach = middle + prior / 2, np.sqrt(prior * (middle * (1 - middle) + prior / 4))
    ends = [(centre + sign * reach) / (1 + prior) for sign in (-1, 1)]
    return _with_bounds(flags, np.stack([middle, *ends], -1))


def _with_bounds(per_trial: xr.DataArray, values: np.ndarray) -> xr.DataArray:
    cells = per_trial.isel(trial=0, drop=True)
    return xr.DataArray(values, {**cells.coords, "bound": BOUNDS}, (*cells.dims, "bound"))
