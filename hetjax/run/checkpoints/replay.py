"""Replays some runs of a checkpoint, when its fingerprint cannot show whose checkpoint it is."""

import dataclasses
import random

import numpy as np

from hetjax.backend import Backend
from hetjax.experiment.experiment import Experiment
from hetjax.numerics.arrays import Arrays
from hetjax.run import batches
from hetjax.run.batches import Bookmark
from hetjax.run.collectors import Collector, EveryTrial

# The code that saved a checkpoint may have rounded differently.
_TOLERANCE = {"float64": 1e-7, "float32": 1e-3}
_MOST_CELLS = 64  # runs are replayed one at a time, which is slow


def plays_alike(
    experiment: Experiment,
    backend: Backend,
    collector: Collector,
    runs: range,
    at: Bookmark,
    state: Arrays,
    has_same_settings: bool,
) -> bool:
    """Tell whether each cell's first run, and the last run of all, give what was saved.

    If the settings are known to be the same, only the code is in doubt, and some cells will do.
    """
    second_cell = (runs.start // experiment.trials + 1) * experiment.trials
    later = range(second_cell, at.batch.stop, experiment.trials)
    if has_same_settings and len(later) > _MOST_CELLS:
        # An even step could keep to one value of the sweep's last axis.
        firsts = {runs.start, *random.Random(0).sample(later, _MOST_CELLS)}
    else:
        firsts = {runs.start, *later}

    names = experiment.records.keys()

    def agrees(run: int) -> bool:
        is_live = run in at.batch
        recorded = at.recorded if is_live else experiment.record_count
        stops = [*experiment.recorded_stages[:recorded], *([at.stage] if is_live else [])]
        played = _play(dataclasses.replace(experiment, record=stops), backend, run)
        same_records = run not in firsts or _are_close(
            {name: x[0, :recorded] for name, x in played.items() if name in names},
            {
                name: x[:recorded]
                for name, x in collector.first_of_cell(run).items()
                if name in names
            },
            experiment.dtype,
        )
        same_state = not is_live or _are_close(
            {name: x[0] for name, x in backend.snapshot().items()},
            {name: x[run - at.batch.start] for name, x in state.items()},
            experiment.dtype,
        )
        return same_records and same_state

    return all(map(agrees, sorted({*firsts, at.batch[-1]})))


def _play(experiment: Experiment, backend: Backend, run: int) -> Arrays:
    alone = range(run, run + 1)
    records = EveryTrial(experiment, alone)
    for _ in batches.play(experiment, backend, records, alone):
        pass
    return records.arrays


def _are_close(played: Arrays, saved: Arrays, dtype: str) -> bool:
    tolerance = _TOLERANCE[dtype]
    return played.keys() == saved.keys() and all(
        np.shape(x) == np.shape(saved[name])
        and np.allclose(x, saved[name], tolerance, tolerance, equal_nan=True)
        for name, x in played.items()
    )
