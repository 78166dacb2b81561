"""A result seen cell by cell, each with its game and agents."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hetjax.checks import InputError
from hetjax.results.dataset import cells_of, experiment_of, labels_of


class Cells:
    """The cells that a result, or a selection from it, holds, in the order of its dimensions."""

    def __init__(self, result: xr.Dataset) -> None:
        self.result, self.numbers = result, cells_of(result)
        self._experiment = experiment_of(result)
        self.each = list(self._experiment.grid.cells(self.numbers.values))
        states, *actions = self.each[0].game.shape
        self._labels = {
            "agent": [1, 2],
            "state": list(labels_of(self._experiment).states or range(states)),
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

        Variables come as `[..., agent, state, action]`, with trials and stages in front.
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
        outputs = [
            function(*cell, *(table[place].astype(float, copy=False) for table in tables))
            for place, cell in zip(np.ndindex(self.numbers.shape), self.each, strict=True)
        ]
        labelled = self.label(outputs, *samples, *dimensions)
        return labelled.assign_coords({name: self.result[name] for name in samples})


def kept(result: xr.Dataset, name: str) -> xr.DataArray:
    if name not in result:
        raise InputError(f"result has no {name!r}; simulate again with it in keep.")
    return result[name]
