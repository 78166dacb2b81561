"""Checks that arithmetic or a careless join has not changed a result."""

import numpy as np
import xarray as xr

from hetjax.backend import STOP
from hetjax.checks import InputError, brief
from hetjax.experiment.experiment import Experiment
from hetjax.results.dataset import LABELLED, game_coordinates

_ARITHMETIC = (
    "result is no longer what simulate gave: {}. Diagnose or plot first, and do your arithmetic "
    "on the diagnostics."
)


def check(result: xr.Dataset, experiment: Experiment) -> None:
    """Refuse a Dataset whose labels or numbers cannot be those of the experiment."""
    if LABELLED in result.attrs:
        raise InputError("result has been through labelled; give the result as simulate gave it.")
    labels = game_coordinates(experiment) | {"stage": experiment.recorded_stages}
    for name in ("agent", "state"):
        if name not in result.coords:
            raise InputError(
                f"result has lost its coordinate {name!r}; select with .sel or .isel and without "
                f"drop=True, and average over {name}s only after diagnosing."
            )
    for name in ("stage", "agent", "state", "action"):
        if name in result.coords:
            _check_labels(name, result[name].values.ravel().tolist(), np.asarray(labels[name]))
    if "trial" in result.coords and result["trial"].dims not in ((), ("trial",)):
        raise InputError("result's trials lie along another dimension; keep the dimension 'trial'.")
    if 0 in result.sizes.values():
        raise InputError("result is empty; select at least one label of each dimension.")
    _check_sums(_some_records(result), experiment)


def _check_labels(name: str, found: list[object], known: np.ndarray) -> None:
    strangers = set(found) - set(known.tolist())
    if strangers or len(set(found)) < len(found):
        fault = f"the label {brief(strangers.pop())}" if strangers else "a label twice"
        raise InputError(
            f"result's {name} has {fault}, which its experiment does not. Leave these labels as "
            "they are, and join only results with the same game, stages and record."
        )


def _some_records(result: xr.Dataset) -> xr.Dataset:
    """Return the last stage only: arithmetic changes every stage, and a file may be large."""
    if "statistic" in result.coords:
        statistics = result["statistic"].values.ravel().tolist()
        if statistics.count("mean") != 1:
            raise InputError(
                "result needs the statistic 'mean', once. Keep it when you select. To pool "
                "summaries, simulate all of their trials in one call."
            )
        result = result.sel(statistic="mean") if "statistic" in result.dims else result
    return result.isel(stage=-1, missing_dims="ignore")


def _check_sums(records: xr.Dataset, experiment: Experiment) -> None:
    """Visits must add up to stages, and probabilities to 1. Masked entries are NaN, and pass."""
    game = experiment.grid.games[0]
    if (
        "visits" in records
        and "stage" in records.coords
        and records["state"].size == game.observations
    ):
        visits = records["visits"]
        counted = visits.sum("state", skipna=False) if "state" in visits.dims else visits
        excess = counted - records["stage"]
        if experiment.start and not experiment.start.resets_clocks:  # earlier visits count too
            excess = excess.clip(max=0)
        may_have_stopped = experiment.until or STOP in records
        if ((excess if may_have_stopped else abs(excess)) > 1e-6 * records["stage"]).any():
            raise InputError(_ARITHMETIC.format("its visits do not add up to its stages"))
    if records.sizes.get("action") != max(game.shape[1:]):
        return
    for name in {"pi", "policy"}.intersection(experiment.keep, records):
        totals = records[name].sum("action", min_count=1)
        is_masked = records[name].isnull().any("action")
        if ((totals > 1 + 1e-4) | ((totals < 1 - 1e-4) & ~is_masked)).any():
            raise InputError(_ARITHMETIC.format(f"its {name} are not probabilities"))
