"""A task is some runs to play, with all that is needed to go on from where they are.

Playing a task for a while gives a report: the new records, and the task that is left. A task is
plain data, so it can be sent to a worker, played again after a loss, or saved in a checkpoint.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from hetjax.experiment.experiment import Experiment
from hetjax.numerics.arrays import Arrays
from hetjax.run.collectors import Collector, runs_per_row

#: The name of a back end, and its device.
PlayedBy = tuple[str, str]


class Bookmark(NamedTuple):
    """How far play has come: the runs before `batch` are complete. Between batches it is empty."""

    batch: range
    stage: int = 0
    recorded: int = 0
    stopped: int = 0  # of the batch's runs, under `until`

    @classmethod
    def before(cls, run: int) -> "Bookmark":
        return cls(range(run, run))


class Task(NamedTuple):
    """Consecutive runs of one group.

    Attributes:
        runs: They begin with the batch in progress, or with the first run that is in `sums`.
        state: The back end's snapshot of that batch, by run.
        held: That batch's records that the measures will read, by run.
        sums: In a summary, the moments so far of each cell that the batch has only a part of.
    """

    group: int
    runs: range
    at: Bookmark
    state: Arrays
    held: Arrays
    sums: dict[int, Arrays]

    @classmethod
    def fresh(cls, group: int, runs: range) -> "Task":
        return cls(group, runs, Bookmark.before(runs.start), {}, {}, {})

    @property
    def unbegun(self) -> range:
        return range(self.at.batch.stop, self.runs.stop)


class Records(NamedTuple):
    """Some rows of a collector's arrays, at some of the recorded stages."""

    runs: range
    stages: range
    arrays: Arrays


class Report(NamedTuple):
    records: list[Records]  # play can no longer change them
    rest: Task | None
    played_by: list[PlayedBy]


def advanced(
    experiment: Experiment, collector: Collector, task: Task, at: Bookmark
) -> tuple[list[Records], Task | None]:
    """Return what has become final since `task.at`, and the rest of the task without its state."""
    if at.recorded == experiment.record_count:
        at = Bookmark.before(at.batch.stop)
    first, stop, size = at.batch.start, task.runs.stop, runs_per_row(experiment)
    runs = range(stop if first == stop else max(task.runs.start, first - first % size), stop)
    rest, own = Task(task.group, runs, at, {}, {}, {}), own_runs(experiment, at)
    for run in (runs.start, at.batch.stop - 1):
        if runs.start <= run < at.batch.stop and run not in own:
            rest.sums[run // size] = {name: x.copy() for name, x in collector.row(run).items()}
    found = [Records(*x, collector.select(*x)) for x in _newly_final(experiment, task, rest)]
    return found, rest if runs else None


def runs_left(experiment: Experiment, task: Task) -> float:
    """Return the work that remains, counted in runs."""
    within = task.at.stage / max(1, experiment.recorded_stages[-1])
    return len(task.unbegun) + (1 - within) * (len(task.at.batch) - task.at.stopped)


def own_runs(experiment: Experiment, at: Bookmark) -> range:
    """Return the batch's runs whose rows no other batch changes."""
    size = runs_per_row(experiment)
    return range(at.batch.start + -at.batch.start % size, at.batch.stop - at.batch.stop % size)


def _newly_final(experiment: Experiment, *both: Task) -> Iterator[tuple[range, range]]:
    """Yield runs and their records, which the second task has reported and the first had not."""

    def reported(task: Task, run: int) -> int:
        if run < task.runs.start:
            return experiment.record_count
        return task.at.recorded if run in own_runs(experiment, task.at) else 0

    owns = filter(None, (own_runs(experiment, task.at) for task in both))
    edges = {task.runs.start for task in both} | {x for own in owns for x in (own.start, own.stop)}
    for start, stop in itertools.pairwise(sorted(edges)):
        if stages := range(*(reported(task, start) for task in both)):
            yield range(start, stop), stages
