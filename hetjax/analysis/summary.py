"""The values at the last recorded stage, beside what theory predicts."""

import numpy as np
import xarray as xr

from hetjax.numerics.checks import InputError


def mean_and_deviation(result: xr.Dataset, name: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Return a variable's mean and standard deviation over the trials."""
    array = kept(result, name)
    if "statistic" in array.dims:
        return array.sel(statistic="mean", drop=True), array.sel(statistic="std", drop=True)
    if "trial" not in array.dims:
        return array, xr.zeros_like(array)
    return array.mean("trial", skipna=False), array.std("trial", skipna=False)


def kept(result: xr.Dataset, name: str) -> xr.DataArray:
    if name not in result:
        raise InputError(f"result has no {name!r}; simulate again with it in keep.")
    return result[name]


def inside_band(v: xr.DataArray, theory: xr.Dataset) -> xr.DataArray:
    """Return 1 where an estimate is inside its band, 0 where not, and NaN where it has none."""
    distance = abs(v - theory["exact"])
    return (distance <= theory["band"]).where(distance.notnull() & theory["band"].notnull())


def final_values(result: xr.Dataset, theory: xr.Dataset) -> xr.Dataset:
    """Return a table's columns, by cell, agent and state. What is not known is NaN."""
    last = result.isel(stage=-1)
    blank = xr.full_like(theory["exact"], np.nan)
    mean, std = mean_and_deviation(last, "v") if "v" in last else (blank, blank)
    by_trial = "v" in last and "trial" in last.dims
    columns = {
        "mean": mean,
        "std": std,
        "exact": theory["exact"],
        "error": mean - theory["exact"],
        "band": theory["band"],
        "inside_band": inside_band(last["v"], theory).mean("trial") if by_trial else blank,
    }
    return xr.Dataset(columns, {"stage": last["stage"]})
