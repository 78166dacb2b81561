"""The values at the last recorded stage, beside what theory predicts."""

import numpy as np
import xarray as xr

from hetjax.analysis.cells import kept
from hetjax.analysis.diagnose import Diagnosis
from hetjax.checks import InputError


def mean_and_deviation(result: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Return a variable's mean and standard deviation over the trials that it has."""
    array = kept(result, name)
    if "statistic" in array.coords:
        if not {"mean", "std"} <= set(array["statistic"].values.ravel()):
            raise InputError("this needs the statistics 'mean' and 'std'; select both.")
        return array.sel(statistic="mean", drop=True), array.sel(statistic="std", drop=True)
    if "trial" not in array.dims:
        return array, xr.zeros_like(array)
    return array.mean("trial"), array.std("trial")


def final_values(last: Diagnosis) -> xr.Dataset:
    """Return a table's columns for one stage, by cell, agent and state; NaN where not known."""
    result, blank = last.cells.result, xr.full_like(last.exact, np.nan)
    mean, std = mean_and_deviation(result, "v") if "v" in result else (blank, blank)
    inside = blank
    if "v" in result and "trial" in result.dims:
        room = last.band - abs(last.error)
        inside = (room >= 0).where(room.notnull()).mean("trial")
    columns = xr.Dataset(
        {
            "mean": mean,
            "std": std,
            "exact": last.exact,
            "error": mean - last.exact,
            "band": last.band,
            "inside_band": inside,
        }
    )
    if last.doubt and "exact_bound" not in result.coords:
        columns["exact_bound"] = last.exact_bound
    return columns.reset_coords(drop=True)
