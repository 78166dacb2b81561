"""Replays some runs of a checkpoint, when its fingerprint cannot show whose checkpoint it is."""

import contextlib
import dataclasses
import functools
import random

import numpy as np

from hetjax.backend import Backend
from hetjax.experiment.experiment import Experiment
from hetjax.numerics.arrays import Arrays
from hetjax.run import batches, collectors, starting
from hetjax.run.job import Job
from hetjax.run.ledger import Ledger
from hetjax.run.tasks import Task

# The code that saved a checkpoint may have rounded differently.
_TOLERANCE = {"float64": 1e-7, "float32": 1e-3}
_MOST_CELLS = 64  # runs are replayed one at a time, which is slow


def plays_alike(job: Job, ledger: Ledger, has_same_settings: bool) -> bool:
    """Tell whether each cell's first run, and the last run that has begun, give what was saved.

    If the settings are known to be the same, only the code is in doubt, and some cells will do.
    """
    for number, group in enumerate(job.groups):
        if not (begun := list(filter(None, ledger.begun(number)))):
            continue
        step = group.trials
        firsts = [run for x in begun for run in range(x.start + -x.start % step, x.stop, step)]
        if has_same_settings and len(firsts) > _MOST_CELLS + 1:
            # An even step could keep to one value of the sweep's last axis.
            firsts[1:] = random.Random(0).sample(firsts[1:], _MOST_CELLS)
        with contextlib.closing(job.backend(number, group.runs)) as backend:
            if not all(
                _agrees(ledger, number, backend, x) for x in sorted({*firsts, begun[-1][-1]})
            ):
                return False
    return True


def _agrees(ledger: Ledger, number: int, backend: Backend, run: int) -> bool:
    group = ledger.groups[number]
    live = next((x for x in ledger.tasks if x.group == number and run in x.at.batch), None)
    recorded = live.at.recorded if live else group.record_count
    stops = [*group.recorded_stages[:recorded], *([live.at.stage] if live else [])]
    played = _play(dataclasses.replace(group, record=stops, summary=False), backend, run)
    if run % group.trials == 0 or not group.summary:
        saved = ledger.first_of_row(number, run)
        played, saved = ({x: own[x][:recorded] for x in group.records} for own in (played, saved))
        if not _are_close(played, saved, group.dtype):
            return False
    return not live or _are_close(
        {name: x[0] for name, x in backend.snapshot().items()},
        {name: x[run - live.at.batch.start] for name, x in live.state.items()},
        group.dtype,
    )


def _play(group: Experiment, backend: Backend, run: int) -> Arrays:
    alone = Task.fresh(0, range(run, run + 1))
    records = collectors.for_runs(group, alone.runs)
    for _ in batches.play(
        group, backend, records, alone, functools.partial(starting.handed, group)
    ):
        pass
    return {name: x[0] for name, x in records.arrays.items()}


def _are_close(played: Arrays, saved: Arrays, dtype: str) -> bool:
    tolerance = _TOLERANCE[dtype]
    return played.keys() == saved.keys() and all(
        np.shape(x) == np.shape(saved[name])
        and np.allclose(x, saved[name], tolerance, tolerance, equal_nan=True)
        for name, x in played.items()
    )
