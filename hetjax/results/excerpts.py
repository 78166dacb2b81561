"""The result of a few runs, while the others are still to be played."""

import dataclasses

import numpy as np
import xarray as xr

from hetjax.backend import STOP
from hetjax.experiment.experiment import Experiment
from hetjax.numerics.arrays import Arrays, Integers
from hetjax.results import marks, provenance
from hetjax.results.dataset import to_dataset


class Excerpts:
    """An excerpt looks like a selection from the whole result.

    Its cells need not form a grid, so they lie along one dimension, with the sweep's labels as
    coordinates. An experiment without a sweep has no such dimension.
    """

    def __init__(self, experiment: Experiment, stages: Integers) -> None:
        axes = [axis.name for axis in experiment.grid.axes]
        self.dimensions = ("sweep_cell" if "cell" in axes else "cell",) if axes else ()
        self._experiment, self._axes = experiment, axes
        # With one trial the frame is small, even if the experiment has millions of runs.
        frame = to_dataset(dataclasses.replace(experiment, trials=1), {}, "", "")
        self._last_dimension = frame[marks.RUN].dims[-1]
        frame.attrs |= {"experiment": provenance.to_json(experiment), "trials": experiment.trials}
        self._frame = frame.drop_vars([marks.RUN, "trial"]).sel(stage=stages)

    def label(self, cells: Integers, trials: Integers, arrays: Arrays) -> xr.Dataset:
        """Label arrays `[cell, trial, stage, ...]`. `STOP` has no stages."""
        experiment, leading = self._experiment, (*self.dimensions, "trial")
        positions = np.unravel_index(cells, experiment.grid.shape) if self._axes else ()
        chosen = (xr.Variable(self.dimensions, x) for x in positions)
        frame = self._frame.isel(dict(zip(self._axes, chosen, strict=True)))
        runs = marks.of_runs(frame[marks.CELL].values[..., 0], experiment, trials)[..., None]
        frame = frame.assign_coords(
            {"trial": trials, marks.RUN: ((*leading, self._last_dimension), runs)}
        )
        own = {name: ("stage", *x.dimensions) for name, x in experiment.variables.items()}
        return frame.assign(
            {
                name: ((*leading, *(own | {STOP: ()})[name]), x if self._axes else x[0])
                for name, x in arrays.items()
            }
        )
