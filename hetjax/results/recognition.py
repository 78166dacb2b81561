"""Which cells a Dataset holds, after whatever was done to it; or why that cannot be told."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hetjax.backend import STOP
from hetjax.checks import InputError, brief
from hetjax.experiment.axes import OWN_DIMENSIONS, Axis
from hetjax.experiment.decimals import tidy
from hetjax.experiment.experiment import Experiment
from hetjax.experiment.grid import Grid
from hetjax.results import intact, marks, provenance
from hetjax.results.dataset import definitions, definitions_name, experiment_of

_APART = "diagnose or plot each part by itself, and join what comes of that."


class Held(NamedTuple):
    """A result's cells."""

    grid: Grid  # its experiment's, widened by what was joined to it
    numbers: xr.DataArray  # of each cell in that grid, along the result's dimensions


def cells_of(result: xr.Dataset) -> Held:
    experiment = experiment_of(result)
    intact.check(result, experiment)
    is_marked = result.attrs["format_version"] > 1 or marks.CELL in result.coords
    grid, sweep, numbers = experiment.grid, {}, xr.DataArray(0)
    for axis in grid.axes:
        places, sweep[axis.name] = _along(axis, result, may_widen=is_marked)
        numbers = numbers * len(sweep[axis.name]) + places
    if any(sweep[axis.name] is not axis.given for axis in grid.axes):
        grid = _widened(grid, sweep)
    if not is_marked:
        _check_unjoined(result, experiment, numbers)
        return Held(grid, numbers)
    _check_marks(result, grid, numbers)
    return Held(grid, _with_added_dimensions(result, numbers))


def is_joined(result: xr.Dataset) -> bool:
    """Tell whether a result has runs that its stored experiment does not."""
    experiment = experiment_of(result)
    if cells_of(result).grid is not experiment.grid:
        return True
    if marks.RUN not in result.coords:
        return False
    own = marks.of_runs(np.zeros(()), experiment.seed, experiment.trials)
    return not np.isin(marks.stream(result[marks.RUN].values), own).all()


def _along(axis: Axis, result: xr.Dataset, may_widen: bool) -> tuple[xr.DataArray, list | dict]:
    """Return the place of each of the result's labels on an axis, and that axis as a sweep's."""
    if (labels := result.coords.get(axis.name)) is None:
        raise _lost(axis.name)
    known, found = axis.labels, labels.values.ravel()
    texts = result.coords.get(definitions_name(axis.name))
    own = None if texts is None else definitions(axis)
    is_defined = own is not None
    if texts is not None and own is not None:
        if texts.dims != labels.dims:
            raise _foreign()
        known, found = own, texts.values.ravel()
    elif found.dtype.kind == "f":  # format 1 did not tidy its labels
        found = np.where(np.isin(found, known), found, tidy(found))
    new = pd.unique(found[~pd.Index(found).isin(known)]).tolist()
    if new and not (may_widen and (is_defined or axis.is_numeric)):
        raise InputError(
            f"result has labels of {brief(axis.name)}, such as {brief(new[0])}, whose settings it "
            f"does not store. Leave a sweep's labels as they are; if this is a join, {_APART}"
        )
    # Two labels may have one definition, and then either will do.
    place_of = {label: place for place, label in enumerate([*known.tolist(), *new])}
    places = np.array([place_of[label] for label in found.tolist()], int).reshape(labels.shape)
    given = _extended(axis, new, is_defined) if new else axis.given
    return xr.DataArray(places, {axis.name: labels.variable}, labels.dims), given


def _extended(axis: Axis, new: list, is_defined: bool) -> list | dict:
    try:
        values = [provenance.decode_label(text, axis) for text in new] if is_defined else new
    except (AttributeError, TypeError, ValueError):
        raise _foreign() from None
    if isinstance(axis.given, list):
        return [*axis.given, *values]
    return {str(place): keys for place, keys in enumerate([*axis.given.values(), *values])}


def _widened(grid: Grid, sweep: dict[str, list | dict]) -> Grid:
    try:
        return Grid(grid.game, grid.agents, sweep, True, grid.pairs)
    except InputError:
        raise _foreign() from None


def _check_marks(result: xr.Dataset, grid: Grid, numbers: xr.DataArray) -> None:
    if marks.CELL not in result.coords:
        raise InputError(
            f"result has lost its coordinate {marks.CELL!r}, as it does in arithmetic between "
            f"different experiments. Keep that coordinate, or {_APART}"
        )
    cells = marks.of_cells(grid, numbers.values.ravel()).reshape(numbers.shape)
    expected = xr.Variable(numbers.dims, cells)
    wrong = result[marks.CELL].variable != expected
    if marks.RUN in result.coords:
        runs = result[marks.RUN].variable
        wrong = wrong | (xr.apply_ufunc(marks.head, runs) != xr.apply_ufunc(marks.head, expected))
    elif "trial" in result.dims:
        raise InputError(
            f"result has lost its coordinate {marks.RUN!r}, as it does in arithmetic between "
            f"different seeds. Join them along 'trial' with xarray.concat, or {_APART}"
        )
    # An outer join leaves holes, with neither marks nor numbers.
    if wrong.any() and any((wrong & x.variable.notnull()).any() for x in result.values()):
        raise _foreign()


def _with_added_dimensions(result: xr.Dataset, numbers: xr.DataArray) -> xr.DataArray:
    """Count a dimension of the user's own among the cells', if the marks vouch for its parts."""
    marked = {
        x for name in (marks.CELL, marks.RUN) if name in result.coords for x in result[name].dims
    }
    for name in _added_dimensions(result, numbers):
        if name not in marked and result.sizes[name] > 1:
            raise _unvouched(name)
        numbers = numbers + xr.zeros_like(result[name].reset_coords(drop=True), int)
    return numbers


def _check_unjoined(result: xr.Dataset, experiment: Experiment, numbers: xr.DataArray) -> None:
    """A result of format 1 has no marks, so only a selection from one can be trusted."""
    for name in _added_dimensions(result, numbers):
        raise _unvouched(name)
    trials = result["trial"].values.ravel() if "trial" in result.coords else np.zeros(0)
    repeats = any(len(np.unique(x)) < x.size for x in (trials, numbers.values))
    if repeats or (trials >= experiment.trials).any():
        raise InputError(
            f"result is joined from results of format 1, which do not mark their parts; {_APART}"
        )


def _added_dimensions(result: xr.Dataset, numbers: xr.DataArray) -> list[Hashable]:
    experiment = experiment_of(result)
    own = (variable for name, variable in result.items() if name in (*experiment.keep, STOP))
    used = dict.fromkeys(name for variable in own for name in variable.dims)
    return [
        name for name in used if name not in (*OWN_DIMENSIONS, *experiment.sizes, *numbers.dims)
    ]


def _lost(name: str) -> InputError:
    return InputError(
        f"result has lost or changed its coordinate {brief(name)}; select cells "
        "with .sel or .isel, and without drop=True."
    )


def _unvouched(name: Hashable) -> InputError:
    return InputError(
        f"result has a dimension {brief(name)} that simulate did not give it. Join results along "
        f"'trial' or a sweep's axis, or {_APART}"
    )


def _foreign() -> InputError:
    return InputError(
        "result has parts of different experiments, or labels that were changed. Results can be "
        f"joined if they differ only in the seed or in a sweep's values; otherwise {_APART}"
    )
