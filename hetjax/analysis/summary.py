"""The values at the last recorded stage, beside what theory predicts."""

import contextlib

import numpy as np
import xarray as xr

from hetjax.analysis import earnings
from hetjax.analysis.cells import kept
from hetjax.analysis.diagnose import Diagnosis
from hetjax.backend import STOP, STOPPED
from hetjax.checks import InputError
from hetjax.results.dataset import experiment_of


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


def estimating_agents(result: xr.Dataset) -> xr.Dataset:
    """Of more than two agents, leave out those that have no `v`, such as stationary agents."""
    if result.sizes.get("agent", 1) <= 2 or "v" not in result:
        return result
    has_v = result["v"].notnull().any([x for x in result["v"].dims if x != "agent"]).values
    return result if has_v.all() or not has_v.any() else result.isel(agent=has_v)


def final_values(last: Diagnosis) -> xr.Dataset:
    """Return the report's columns for one stage, by cell, agent and state; NaN where not known."""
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


def outcomes(result: xr.Dataset) -> xr.Dataset:
    """Return the report's columns on rewards, regret and stopping, as far as they are kept."""
    columns, stages = {}, result["stage"].values
    if "reward" in result and stages.any():
        try:
            columns["reward"] = earnings.overall(result)
        except InputError:  # a summary may not say how long its trials played
            columns["total_reward"] = result["reward"].isel(stage=-1).sel(statistic="mean")
        middle = stages.searchsorted(stages[-1] / 2, "right") - 1
        if middle >= 0 and STOP not in result:
            late = earnings.between_records(result.isel(stage=[middle, -1]))
            columns["late_reward"] = late.isel(stage=-1)
    if experiment_of(result).keeps("regret") and stages.any():
        with contextlib.suppress(InputError):  # likewise
            columns["average_regret"] = earnings.overall(result, "regret")
    if STOP in result and "trial" in result.dims:
        has_stopped = result[STOP] < np.inf
        columns |= {STOPPED: has_stopped, STOP: result[STOP].where(has_stopped)}
    elif STOP in result:
        columns[STOP] = result[STOP].sel(statistic="mean")
        if STOPPED in result and experiment_of(result).keeps_share_stopped:  # format 2 lacks it
            columns = {STOPPED: result[STOPPED].sel(statistic="mean"), **columns}
    return _as_means(columns, result)


def joint_outcomes(result: xr.Dataset) -> xr.Dataset:
    """Return the report's columns on all agents together, as far as the result has them."""
    columns, last = {}, result.isel(stage=-1)
    for of_all in (earnings.welfare, earnings.cce_gap) if last["stage"] else ():
        with contextlib.suppress(InputError):
            columns[of_all.__name__] = of_all(last)
    return _as_means(columns, result)


def _as_means(columns: dict[str, xr.DataArray], result: xr.Dataset) -> xr.Dataset:
    means = {x: y.mean("trial") if "trial" in y.dims else y for x, y in columns.items()}
    free = {x: y.reset_coords(drop=True) for x, y in means.items() if x not in result.coords}
    return xr.Dataset(free)
