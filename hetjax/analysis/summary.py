"""The values at the last recorded stage, beside what theory predicts."""

import numpy as np
import xarray as xr

from hetjax.analysis.cells import kept
from hetjax.analysis.diagnose import Diagnosis


def mean_and_deviation(result: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Return a variable's mean and standard deviation over the trials."""
    array = kept(result, name)
    if "statistic" in array.dims:
        return array.sel(statistic="mean", drop=True), array.sel(statistic="std", drop=True)
    if "trial" not in array.dims:
        return array, xr.zeros_like(array)
    return array.mean("trial", skipna=False), array.std("trial", skipna=False)


def final_values(last: Diagnosis) -> xr.Dataset:
    """Return a table's columns for one stage, by cell, agent and state; NaN where not known."""
    result, blank = last.cells.result, xr.full_like(last.exact, np.nan)
    mean, std = mean_and_deviation(result, "v") if "v" in result else (blank, blank)
    inside = blank
    if "v" in result and "trial" in result.dims:
        inside = (abs(last.error) <= last.band).mean("trial").where((mean + last.band).notnull())
    return xr.Dataset(
        {
            "mean": mean,
            "std": std,
            "exact": last.exact,
            "error": mean - last.exact,
            "band": last.band,
            "inside_band": inside,
        }
    )
