"""A result seen cell by cell, each with its game and agents."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hetjax.checks import InputError
from hetjax.experiment.grid import Cell
from hetjax.experiment.variables import STANDARD
from hetjax.numerics.arrays import Arrays
from hetjax.results import marks
from hetjax.results.dataset import experiment_of, labels_of, temperature_name
from hetjax.results.recognition import cells_of
from hetjax.results.unstored import Unstored


class Cells:
    """The cells that a result, or a selection from it, holds, in the order of its dimensions."""

    def __init__(self, result: xr.Dataset) -> None:
        (grid, self.numbers), self.result = cells_of(result), marks.attached(result)
        self.each = list(grid.cells(self.numbers.values))
        for seat in (0, 1):
            self._restore_temperatures(seat)
        states, *actions = self.each[0].game.shape
        self._labels = {
            "agent": [1, 2],
            "state": list(labels_of(experiment_of(result)).states or range(states)),
            "action": list(range(max(actions))),
        }

    @functools.cached_property
    def whole(self) -> bool:
        """Whether every agent, state and action is there, in order, for each trial."""
        result = self.result
        return "statistic" not in result.coords and all(
            name in result.dims and result[name].values.tolist() == labels
            for name, labels in self._labels.items()
        )

    def label(self, values: ArrayLike | Sequence[ArrayLike], *dimensions: str) -> xr.DataArray:
        """Label a value for each cell, and narrow it to the result's agents and states."""
        values = np.asarray(values)
        shaped = values.reshape((*self.numbers.shape, *values.shape[1:]))
        array = xr.DataArray(shaped, self.numbers.coords, (*self.numbers.dims, *dimensions))
        for name in filter(self._labels.__contains__, dimensions):
            array = array.assign_coords({name: self._labels[name]})
            array = array.sel({name: self.result[name].values})
        return array

    def map(
        self, function: Callable[..., ArrayLike], names: Sequence[str], *dimensions: str
    ) -> xr.DataArray:
        """Call `function(game, agents, *variables)` on each cell, and label what it returns.

        Variables come as `[sample, agent, state, action]`. A trial and stage whose `pi` or `visits`
        are missing is not among the samples, and gets NaN.
        """
        if not self.whole:
            raise InputError(
                f"this needs {', '.join(names)} of each trial, for every agent, state and action; "
                "use a result without summary=True, and select only cells, trials or stages."
            )
        samples = [name for name in ("trial", "stage") if name in self.result.dims]
        order = *self.numbers.dims, *samples, *self._labels
        tables = [
            kept(self.result, name).transpose(*order, missing_dims="ignore").values
            for name in names
        ]
        shape = tuple(self.result.sizes[name] for name in samples)
        outputs = []
        for place, cell in zip(np.ndindex(self.numbers.shape), self.each, strict=True):
            flat = (table[place].reshape(-1, *table[place].shape[len(shape) :]) for table in tables)
            found = _where_present(function, cell, dict(zip(names, flat, strict=True)))
            outputs.append(found.reshape((*shape, *found.shape[1:])))
        labelled = self.label(outputs, *samples, *dimensions)
        labels = {
            name: self.result[name].variable for name in samples if name in self.result.coords
        }
        return labelled.assign_coords(labels)

    def _restore_temperatures(self, seat: int) -> None:
        if (name := temperature_name(seat)) not in self.result.coords:
            return
        found = marks.only_along(self.result[name].variable, self.numbers.dims)
        if found is None:
            raise InputError(
                f"result's {name} differs within a cell; diagnose each part by itself."
            )
        temperatures = found.set_dims(self.numbers.sizes).transpose(*self.numbers.dims).values
        for i, temperature in enumerate(temperatures.ravel().tolist()):
            agents = list(self.each[i].agents)
            if isinstance(rule := agents[seat], Unstored) and not np.isnan(temperature):
                agents[seat] = dataclasses.replace(rule, logit_temperature=temperature)
            self.each[i] = self.each[i]._replace(agents=(agents[0], agents[1]))


def _where_present(function: Callable[..., ArrayLike], cell: Cell, tables: Arrays) -> np.ndarray:
    tables = {name: table.astype(float, copy=False) for name, table in tables.items()}
    is_missing = np.zeros(len(tables["pi"]), bool)
    for seat, legal in enumerate(cell.game.legal):
        is_missing |= np.isnan(tables["pi"][:, seat, :, : legal.shape[1]][:, legal]).any(1)
    if "visits" in tables:
        is_missing |= np.isnan(tables["visits"]).any(1)
    if not is_missing.any():
        return np.asarray(function(*cell, *tables.values()))
    # Uniform play stands in, so that the function gives its shape even if all are missing.
    tables["pi"] = tables["pi"].copy()
    for seat, legal in enumerate(cell.game.legal):
        tables["pi"][is_missing, seat] = np.nan
        tables["pi"][is_missing, seat, :, : legal.shape[1]] = legal / legal.sum(1, keepdims=True)
    found = np.array(function(*cell, *tables.values()), float)
    found[is_missing] = np.nan
    return found


def kept(result: xr.Dataset, name: str) -> xr.DataArray:
    if name not in result:
        raise InputError(f"result has no {name!r}; simulate again with it in keep.")
    for extra in {"agent", "action"}.intersection(result[name].dims) - set(
        STANDARD[name].dimensions
    ):
        raise InputError(
            f"result's {name} has gained the dimension {extra!r}; mask by trial alone."
        )
    return result[name]


def means_if_summary(array: xr.DataArray) -> xr.DataArray:
    return array.sel(statistic="mean", drop=True) if "statistic" in array.dims else array
