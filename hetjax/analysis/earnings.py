"""Rewards and regrets per stage, from their recorded sums."""

import warnings

import numpy as np
import xarray as xr

from hetjax.analysis.cells import kept, means_if_summary
from hetjax.backend import STOP
from hetjax.checks import InputError
from hetjax.results import marks
from hetjax.results.dataset import experiment_of


def between_records(result: xr.Dataset) -> xr.DataArray:
    """Return the mean reward per stage since the previous record; NaN once a trial has stopped.

    A summary gives the mean over all the stages that its trials played. Stages must be in order.
    """
    sums, stages = means_if_summary(kept(result, "reward")), stages_between_records(result)
    return (_increments(sums) / stages.where(stages > 0)).transpose(*sums.dims)


def so_far(result: xr.Dataset, name: str = "reward") -> xr.DataArray:
    """Return the mean reward or regret per stage, from the start up to each record."""
    sums = means_if_summary(kept(result, name).drop_attrs())
    if "stage" not in result.coords:
        raise InputError("result has lost its coordinate 'stage'; select stages without drop=True.")
    stages = _stages_played(result)
    return (sums / stages.where(stages > 0)).transpose(*sums.dims, ...)


def welfare(result: xr.Dataset) -> xr.DataArray:
    """Return the sum of all agents' mean rewards per stage."""
    return _of_all_agents(result, "welfare", so_far(result)).sum("agent", skipna=False)


def cce_gap(result: xr.Dataset) -> xr.DataArray:
    """Return the greatest regret per stage of any agent, or 0 if none is positive."""
    regrets = _of_all_agents(result, "cce_gap", so_far(result, "regret"))
    if "statistic" in result.coords or not {"trial", marks.RUN} & set(result.coords):
        raise InputError(
            "cce_gap needs each trial's regret; simulate without summary, and average over the "
            "trials only after diagnosing."
        )
    return regrets.max("agent", skipna=False).clip(min=0)


def stages_between_records(result: xr.Dataset) -> xr.DataArray:
    """Return how many stages each trial has played since the previous record."""
    return _increments(_stages_played(result))


def overall(result: xr.Dataset, name: str = "reward") -> xr.DataArray:
    """Return each trial's mean reward or regret per stage, up to the last record."""
    means = so_far(result.isel(stage=[-1]), name).isel(stage=0, drop=True)
    if _pools_unequal_trials(result):
        warnings.warn(
            f"a summary has only the trials' total {name}, so a trial that played longer weighs "
            f"more in the mean {name}. To weigh all trials equally, simulate without summary.",
            stacklevel=2,
        )
    return means


def _of_all_agents(result: xr.Dataset, name: str, by_agent: xr.DataArray) -> xr.DataArray:
    if result["agent"].size < experiment_of(result).grid.games[0].agents:
        raise InputError(f"{name} needs every agent; select agents only after diagnosing.")
    return by_agent if "agent" in by_agent.dims else by_agent.expand_dims("agent")


def _pools_unequal_trials(result: xr.Dataset) -> bool:
    if STOP not in result or {"trial", marks.RUN} & set(result.coords):
        return False
    if not {"min", "max"} <= set(np.ravel(result.coords.get("statistic", ()))):
        return True
    first, last = (result[STOP].sel(statistic=name, drop=True) for name in ("min", "max"))
    return bool(((first < last) & (first < result["stage"][-1])).any())


def _increments(totals: xr.DataArray) -> xr.DataArray:
    return totals - totals.shift(stage=1, fill_value=0)


def _stages_played(result: xr.Dataset) -> xr.DataArray:
    experiment, stages = experiment_of(result), result["stage"].reset_coords(drop=True)
    if not experiment.until and STOP not in result:
        return stages
    if STOP in result and "statistic" not in result.coords and "trial" in result.coords:
        return xr.apply_ufunc(np.fmin, stages, result[STOP])  # NaN if it ran without `until`
    game = experiment.grid.games[0]
    if experiment.start and not experiment.start.resets_clocks:  # its visits did not start at 0
        raise InputError(
            "rewards for each stage need to know how long the trials played; keep each trial's "
            "stopped_at, and simulate without summary."
        )
    if "visits" not in result or result.sizes.get("state", 1) < game.observations:
        raise InputError(
            "rewards for each stage need to know how long the trials played; keep each trial's "
            "stopped_at, or with a summary, the visits to all states."
        )
    # In a hidden game each agent has its own visits, and all have the same total.
    visits = means_if_summary(result["visits"]).isel(agent=0, drop=True, missing_dims="ignore")
    return visits.sum("state", skipna=False) if "state" in visits.dims else visits
