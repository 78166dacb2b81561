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
    variables = {
        name: (
            (*leading, *_VARIABLES[name][0]),
            array.reshape(*grid.shape, *array.shape[1:]),
            {"description": _VARIABLES[name][1]},
        )
        for name, array in arrays.items()
    }
    coordinates = {
        **{axis.name: axis.labels for axis in grid.axes},
        within: np.array(STATISTICS, object)
        if experiment.summary
        else np.arange(experiment.trials),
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
        labels = result.coords.get(axis.name)
        places = (
            None if labels is None else pd.Index(axis.labels).get_indexer(labels.values.ravel())
        )
        if labels is None or places is None or (places < 0).any():
            raise InputError(
                f"result has lost or changed its coordinate {brief(axis.name)}; select cells "
                "with .sel or .isel, and without drop=True."
            )
        own = xr.DataArray(places.reshape(labels.shape), {axis.name: labels.variable}, labels.dims)
        cells = cells * len(axis.labels) + own
    return cells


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
