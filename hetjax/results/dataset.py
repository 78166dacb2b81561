"""The result: a labelled Dataset that carries its own experiment."""

import functools
import importlib.metadata
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import hetjax
from hetjax.backend import STOP, STOPPED
from hetjax.checks import InputError
from hetjax.experiment.axes import Axis
from hetjax.experiment.decimals import TidyIndex
from hetjax.experiment.experiment import Experiment
from hetjax.experiment.grid import Grid
from hetjax.experiment.variables import LATER, MEMORY
from hetjax.formats.native import check_version
from hetjax.games.game import Labels
from hetjax.learners.built_in import RULES
from hetjax.learners.protocol import Offers
from hetjax.results import marks, provenance

VERSION = 3
STATISTICS = ("mean", "std", "min", "max")
#: An attribute of what `labelled` returns. Labels that are numbers could pass for positions.
LABELLED = "labelled"

# A DataFrame of a result repeats a label's definition in every row.
_LONGEST_DEFINITION = 20_000


# If texts were saved as strings, a join of files would cut them to the first one's width.
_AS_CHARACTERS = {"dtype": "S1"}
# xarray imports Dask to look at an array, which is slow. `fastpath` or an index spares it that.
_Variable = functools.partial(xr.Variable, fastpath=True)


def to_dataset(
    experiment: Experiment, arrays: Mapping[str, np.ndarray], backend: str, device: str
) -> xr.Dataset:
    """Label arrays `[cell, trial or statistic, stage, ...]`; `STOP` and finals have no stages."""
    grid, within = experiment.grid, "statistic" if experiment.summary else "trial"
    leading = (*(axis.name for axis in grid.axes), within, "stage")
    text = provenance.to_json(experiment)

    def labelled(name: str, dimensions: tuple[str, ...], description: str) -> xr.Variable:
        by_axes = arrays[name].reshape(*grid.shape, *arrays[name].shape[1:])
        notes = {"description": description, marks.ORIGIN: marks.origin(text)}
        return _Variable(dimensions, by_axes, notes)

    variables = {
        name: labelled(name, (*leading, *own), description)
        for name, (own, description, _) in experiment.variables.items()
        if name in arrays
    }
    for name in experiment.measure_names:
        variables[name] = labelled(name, leading[:-1], "a measure of each trial")
    if experiment.keeps(MEMORY):
        own, description, _ = LATER[MEMORY]
        variables[MEMORY] = labelled(MEMORY, (*leading[:-1], *own), description)
    if STOP in arrays:
        description = "the stage at which a trial stopped; infinite if it did not"
        variables[STOP] = labelled(STOP, leading[:-1], description)
    if experiment.keeps_share_stopped:
        description = "1 for a trial that stopped, or else 0; the mean is the share that stopped"
        variables[STOPPED] = labelled(STOPPED, leading[:-1], description)
    samples = np.array(STATISTICS, object) if experiment.summary else np.arange(experiment.trials)
    coordinates = {
        **{axis.name: _index(axis) for axis in grid.axes},
        within: samples,
        "stage": experiment.recorded_stages,
        **game_coordinates(experiment),
        **_marks(experiment),
    }
    coordinates |= {x: _along(x, y) for x, y in coordinates.items() if type(y) is np.ndarray}
    attributes = {
        "format_version": VERSION,
        "stages": experiment.stages,
        "trials": experiment.trials,
        "seed": experiment.seed,
        "backend": backend,
        "device": device,
        "versions": _versions(),
        "experiment": text,
    }
    if experiment.start:
        attributes["start"] = json.dumps(experiment.start.stored)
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


def definitions_name(axis: str) -> str:
    return f"{axis}_json"


@functools.lru_cache(maxsize=8)
def definitions(axis: Axis) -> np.ndarray | None:
    """Return what each label stands for, as JSON. Numbers and very long texts give None."""
    if axis.is_numeric:
        return None
    texts = []
    for value in axis.given if isinstance(axis.given, list) else axis.given.values():
        if len(text := provenance.encode_label(value)) > _LONGEST_DEFINITION:
            return None
        # xarray warns when it saves a join of texts whose widths differ.
        texts.append(text.ljust(max(128, 1 << len(text).bit_length())))
    return np.array(texts, object)


def temperature_name(seat: int) -> str:
    return f"logit_temperature{seat + 1}"


def mark_names(experiment: Experiment) -> set[str]:
    """Return the names of the marks that a result of this experiment may have."""
    axes = {axis.name for axis in experiment.grid.axes}
    names = marks.CELL, marks.RUN, *map(definitions_name, axes), *map(temperature_name, (0, 1))
    return set(names) - axes


def _marks(experiment: Experiment) -> dict[str, xr.Variable]:
    grid, names = experiment.grid, tuple(axis.name for axis in experiment.grid.axes)
    cells = marks.of_cells(grid, np.arange(grid.size), experiment.start).reshape(grid.shape)
    found = {marks.CELL: _Variable(names, cells)}
    if not experiment.summary:
        runs = marks.of_runs(cells, experiment)
        found[marks.RUN] = _Variable((*names, "trial"), runs)
    for axis in grid.axes:
        if (texts := definitions(axis)) is not None:
            found[definitions_name(axis.name)] = _Variable(
                axis.name, texts, encoding=_AS_CHARACTERS
            )
    if len(grid.agents) == 2:  # only then is there a logit equilibrium to compare with
        found |= _temperatures(grid)
    last = dict.fromkeys(found, marks.DIMENSION)
    last[marks.CELL if experiment.summary else marks.RUN] = marks.dimension(experiment.until)
    return {
        name: _Variable((*mark.dims, last[name]), mark.values[..., None], encoding=mark.encoding)
        for name, mark in found.items()
        if name not in names
    }


def _temperatures(grid: Grid) -> dict[str, xr.Variable]:
    """A user's rule is stored by name alone, so diagnose cannot ask for its temperature later."""
    found, names = {}, tuple(axis.name for axis in grid.axes)
    for seat in (0, 1):
        rules = (variant.agents[seat] for variant in grid.variants)
        users = (rule for rule in rules if type(rule) not in RULES.values())
        if any(Offers(rule).logit_temperature is not None for rule in users):
            every = grid.cells(np.arange(grid.size))
            taus = np.array([Offers(x.agents[seat]).logit_temperature for x in every], float)
            found[temperature_name(seat)] = _Variable(names, taus.reshape(grid.shape))
    return found


def _along(dimension: str, labels: Any, encoding: dict[str, str] | None = None) -> xr.Variable:
    index = pd.Index(labels, labels.dtype) if labels.dtype.kind in "ifO" else labels
    return xr.Variable(dimension, index, encoding=encoding)


def _index(axis: Axis) -> xr.Variable | np.ndarray | pd.Index:
    if isinstance(axis.given, dict):
        return _along(axis.name, axis.labels, _AS_CHARACTERS)
    is_tidied = axis.is_numeric and axis.labels.tolist() != axis.given
    return TidyIndex.of(axis.labels) if is_tidied else axis.labels


def game_coordinates(experiment: Experiment) -> dict[str, object]:
    game = experiment.grid.games[0]
    labels, states, width = labels_of(experiment), game.observations, max(game.shape[1:])
    coordinates: dict[str, object] = {
        "agent": np.arange(1, game.agents + 1),
        "state": np.array(labels.states, object) if labels.states else np.arange(states),
        "action": np.arange(width),
    }
    coordinates |= {x: np.arange(n) for x, n in experiment.sizes.items() if x not in coordinates}
    if labels.actions:
        padded = [[*names, *[""] * (width - len(names))] for names in labels.actions]
        coordinates["action_label"] = _Variable(("agent", "action"), np.array(padded, object))
    return coordinates


_restore = functools.lru_cache(maxsize=1)(provenance.from_json)


@functools.cache
def _versions() -> str:
    others = {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy")}
    return json.dumps({"hetjax": hetjax.__version__, **others})
