"""How long convergence takes, and how fast it goes."""

import numpy as np
import xarray as xr

_FITTED_SPAN = 100  # the rate is fitted over the last two decades of stages


def settled_at(distance: xr.DataArray, tolerance: xr.DataArray) -> xr.DataArray:
    """Return the first recorded stage from which a distance stays within the tolerance.

    It is infinite for a trial that is still outside at the end, and NaN if there is no target.
    """
    distance = distance.sortby("stage")
    last_outside = distance["stage"].where(distance > tolerance, -1).max("stage")
    first = distance["stage"].where(distance["stage"] > last_outside, np.inf).min("stage")
    return first.transpose(*last_outside.dims).where(distance.notnull().all("stage"))


def rates(distance: xr.DataArray) -> xr.DataArray:
    """Return the `ρ` of `distance ∝ stage ** -ρ`, fitted to each trial by least squares."""
    stages = distance["stage"]
    usable = (distance > 0) & (stages > 0) & (stages >= stages.max() / _FITTED_SPAN)
    x, y = (xr.apply_ufunc(np.log, series.where(usable)) for series in (stages, distance))
    x = x - x.sum("stage") / usable.sum("stage").clip(min=1)
    spread = (x * x).sum("stage")
    return -(y * x).sum("stage") / spread.where(spread > 0)
