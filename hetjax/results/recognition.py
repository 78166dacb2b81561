"""Works out which cells a Dataset holds, after the user has selected from it or joined it."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hetjax.backend import STOP
from hetjax.checks import InputError, brief
from hetjax.experiment.axes import OWN_DIMENSIONS, Axis
from hetjax.experiment.decimals import tidy
from hetjax.experiment.grid import Grid
from hetjax.experiment.sweep import make_grid
from hetjax.experiment.variables import WORD
from hetjax.results import intact, marks, provenance
from hetjax.results.dataset import definitions, definitions_name, experiment_of

#: An attribute of a coordinate whose text is a value, and no scenario's name.
SPELLED = "spelled"
APART = "diagnose or plot each part by itself, and join the diagnostics."


class Held(NamedTuple):
    """A result's cells."""

    grid: Grid  # the experiment's grid, with any labels that a join has added
    numbers: xr.DataArray  # of each cell in that grid, along the result's dimensions

    def spelled(self) -> dict[str, xr.Variable]:
        """Return, for each axis of arrays, text to show in the place of its labels."""
        found = {}
        for number, axis in enumerate(self.grid.axes):
            if axis.has_arrays:
                positions = np.unravel_index(self.numbers.values, self.grid.shape)[number]
                others = {name: 0 for name in self.numbers.dims if name != axis.name}
                own = xr.Variable(self.numbers.dims, positions).isel(others)
                texts = np.vectorize(axis.text, [object])(own.values)
                found[axis.name] = xr.Variable(own.dims, texts, {SPELLED: True})
        return found


def checked_cells(result: xr.Dataset) -> Held:
    """Refuse a result that is surely wrong. `doubts.py` finds what is only suspect."""
    experiment, result = experiment_of(result), marks.attached(result)
    intact.check(result, experiment)
    _check_marks(result, *(held := cells_of(result)))
    return held


def cells_of(result: xr.Dataset) -> Held:
    """Return the cells of a result that is checked already, or of a selection from it."""
    result = marks.attached(result)
    grid, sweep, numbers = experiment_of(result).grid, {}, xr.DataArray(0)
    for axis in grid.axes:
        positions, sweep[axis.name] = _along(axis, result)
        numbers = numbers * len(sweep[axis.name]) + positions
    if any(sweep[axis.name] is not axis.given for axis in grid.axes):
        grid = _widened(grid, sweep)
    for name in added_dimensions(result):
        if name not in numbers.dims:
            numbers = numbers + xr.zeros_like(result[name].reset_coords(drop=True), int)
    return Held(grid, numbers)


def added_dimensions(result: xr.Dataset) -> list[Hashable]:
    """Return the dimensions that a join has added. Each counts as an axis of the cells."""
    experiment = experiment_of(result)
    names = *experiment.keep, *experiment.measure_names, STOP
    own = (variable for name, variable in result.items() if name in names)
    known = *OWN_DIMENSIONS, WORD, *experiment.sizes, *(axis.name for axis in experiment.grid.axes)
    return list(dict.fromkeys(x for variable in own for x in variable.dims if x not in known))


def is_joined(result: xr.Dataset) -> bool:
    """Tell whether a result has runs that its stored experiment does not."""
    experiment = experiment_of(result)
    if checked_cells(result).grid is not experiment.grid:
        return True
    if marks.RUN not in result.coords:
        return False
    own = marks.of_runs(np.zeros(()), experiment)
    return not np.isin(marks.stream(result[marks.RUN].values), own).all()


def _along(axis: Axis, result: xr.Dataset) -> tuple[xr.DataArray, list | dict]:
    """Return the positions of the result's labels on an axis, and the axis with new labels."""
    if (labels := result.coords.get(axis.name)) is None:
        raise _lost(axis.name)
    known, found = axis.labels, labels.values.ravel()
    texts = result.coords.get(definitions_name(axis.name))
    own = None if texts is None else definitions(axis)
    is_defined = own is not None
    if texts is not None and own is not None:
        by_label = marks.only_along(texts.variable, labels.dims)
        if by_label is None or by_label.dims != labels.dims:
            raise _foreign()
        known, found = own, by_label.values.ravel()
    elif found.dtype.kind == "f":  # format 1 did not tidy its labels
        found = np.where(np.isin(found, known), found, tidy(found))
    new = pd.unique(found[~pd.Index(found).isin(known)]).tolist()
    if new and not (is_defined or axis.is_numeric):
        raise InputError(
            f"result has labels of {brief(axis.name)}, such as {brief(new[0])}, whose settings it "
            f"does not store. Leave a sweep's labels as they are; if this is a join, {APART}"
        )
    # Two labels may have one definition, and then either will do.
    position_of = {label: at for at, label in enumerate([*known.tolist(), *new])}
    positions = np.array([position_of[x] for x in found.tolist()], int).reshape(labels.shape)
    given = _extended(axis, new, is_defined) if new else axis.given
    return xr.DataArray(positions, {axis.name: labels.variable}, labels.dims), given


def _extended(axis: Axis, new: list, is_defined: bool) -> list | dict:
    try:
        values = [provenance.decode_label(text, axis) for text in new] if is_defined else new
    except (AttributeError, TypeError, ValueError):
        raise _foreign() from None
    if isinstance(axis.given, list):
        return [*axis.given, *values]
    return {str(at): keys for at, keys in enumerate([*axis.given.values(), *values])}


def _widened(grid: Grid, sweep: dict[str, list | dict]) -> Grid:
    try:
        return make_grid(grid.game, grid.agents, sweep, grid.swapped)
    except InputError:
        raise _foreign() from None


def _check_marks(result: xr.Dataset, grid: Grid, numbers: xr.DataArray) -> None:
    if not (names := [name for name in (marks.CELL, marks.RUN) if name in result.coords]):
        return
    cells = marks.of_cells(grid, numbers.values.ravel(), experiment_of(result).start).reshape(
        numbers.shape
    )
    expected, wrong = xr.Variable(numbers.dims, cells), xr.Variable((), False)
    if marks.CELL in names:
        wrong = result[marks.CELL].variable != expected
    if marks.RUN in names:
        runs = result[marks.RUN].variable
        wrong = wrong | (xr.apply_ufunc(marks.head, runs) != xr.apply_ufunc(marks.head, expected))
    # An outer join leaves holes, with neither marks nor numbers.
    if wrong.any() and any((wrong & x.variable.notnull()).any() for x in result.values()):
        raise _foreign()


def _lost(name: str) -> InputError:
    return InputError(
        f"result has lost or changed its coordinate {brief(name)}; select cells "
        "with .sel or .isel, and without drop=True."
    )


def _foreign() -> InputError:
    return InputError(
        "result joins different experiments, or has labels that were changed. Results can be "
        f"joined if they differ only in the seed or in a sweep's values; otherwise {APART}"
    )
