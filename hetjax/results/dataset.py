"""The result: a labelled Dataset that carries its own experiment."""

import functools
import importlib.metadata
import json
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

import hetjax
from hetjax.checks import InputError, brief
from hetjax.experiment.axes import Axis
from hetjax.experiment.experiment import Experiment
from hetjax.formats.native import check_version
from hetjax.games.game import Labels
from hetjax.results import provenance

VERSION = 1
STATISTICS = ("mean", "std", "min", "max")

_VARIABLES = {
    "v": (("agent", "state"), "each agent's estimate of its own value"),
    "q": (("agent", "state", "action"), "each agent's estimates of its own actions' values"),
    "pi": (("agent", "state", "action"), "the weighted average of each agent's own actions"),
    "visits": (("state",), "visits so far"),
}


def to_dataset(
    experiment: Experiment, arrays: Mapping[str, np.ndarray], backend: str, device: str
) -> xr.Dataset:
    """Label arrays `[cell, trial or statistic, stage, ...]`."""
    grid, within = experiment.grid, "statistic" if experiment.summary else "trial"
    leading = (*(axis.name for axis in grid.axes), within, "stage")
    variables = {}
    for name, array in arrays.items():
        own, description = _VARIABLES[name]
        by_axes = array.reshape(*grid.shape, *array.shape[1:])
        variables[name] = (*leading, *own), by_axes, {"description": description}
    samples = np.array(STATISTICS, object) if experiment.summary else np.arange(experiment.trials)
    coordinates = {
        **{axis.name: axis.labels for axis in grid.axes},
        within: samples,
        "stage": experiment.recorded_stages,
        **_game_coordinates(experiment),
    }
    attributes = {
        "format_version": VERSION,
        "stages": experiment.stages,
        "trials": experiment.trials,
        "seed": experiment.seed,
        "backend": backend,
        "device": device,
        "versions": _versions(),
        "experiment": provenance.to_json(experiment),
    }
    return xr.Dataset(variables, coordinates, attributes)


def labels_of(experiment: Experiment) -> Labels:
    """Return the labels on which all of an experiment's games agree."""
    versions = zip(*(game.labels for game in experiment.grid.games), strict=True)
    return Labels(*(each[0] if len(set(each)) == 1 else None for each in versions))


def experiment_of(result: xr.Dataset) -> Experiment:
    if not isinstance(result, xr.Dataset) or not isinstance(result.attrs.get("experiment"), str):
        raise InputError(
            f"result is a {type(result).__name__} with no stored experiment; give what simulate "
            "returned, or a selection from it."
        )
    check_version("result", np.asarray(result.attrs.get("format_version")).tolist(), VERSION)
    return _restore(result.attrs["experiment"])


def cells_of(result: xr.Dataset) -> xr.DataArray:
    """Return the number in the grid of each cell that a result, or a selection from it, holds."""
    cells = xr.DataArray(0)
    for axis in experiment_of(result).grid.axes:
        cells = cells * len(axis.labels) + _places_along(axis, result)
    return cells


def _places_along(axis: Axis, result: xr.Dataset) -> xr.DataArray:
    if (labels := result.coords.get(axis.name)) is not None:
        places = pd.Index(axis.labels).get_indexer(labels.values.ravel()).reshape(labels.shape)
        if (places >= 0).all():
            return xr.DataArray(places, {axis.name: labels.variable}, labels.dims)
    raise InputError(
        f"result has lost or changed its coordinate {brief(axis.name)}; select cells "
        "with .sel or .isel, and without drop=True."
    )


def _game_coordinates(experiment: Experiment) -> dict[str, object]:
    states, *actions = experiment.grid.games[0].shape
    labels, width = labels_of(experiment), max(actions)
    coordinates: dict[str, object] = {
        "agent": [1, 2],
        "state": np.array(labels.states, object) if labels.states else np.arange(states),
        "action": np.arange(width),
    }
    if labels.actions:
        padded = [[*names, *[""] * (width - len(names))] for names in labels.actions]
        coordinates["action_label"] = ("agent", "action"), np.array(padded, object)
    return coordinates


_restore = functools.lru_cache(maxsize=1)(provenance.from_json)


@functools.cache
def _versions() -> str:
    others = {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    return json.dumps({"hetjax": hetjax.__version__, **others})
