"""The ledger of a simulation in progress: the records so far, and the tasks that remain."""

import collections
from collections.abc import Iterator

import numpy as np

from hetjax.experiment.experiment import Experiment
from hetjax.numerics.arrays import Arrays
from hetjax.run import collectors, tasks
from hetjax.run.collectors import Collector
from hetjax.run.tasks import PlayedBy, Records, Report, Task

#: A group, some of its runs that fill whole rows, and some of their records.
Region = tuple[int, range, range]


class Ledger:
    """At first, each group is one task.

    Attributes:
        whole: For each group, a collector of all its runs.
        unsaved: The regions that have become final since a checkpoint last took this list.
        loose: By group and first run, a summary's moments of some trials of one cell. They wait
            here until they can be pooled in the order of the trials.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.groups = experiment.groups
        self.whole = [collectors.for_runs(group, range(group.runs)) for group in self.groups]
        self.unsaved: list[Region] = []
        self.loose: dict[tuple[int, int], Records] = {}
        self.played_by: dict[PlayedBy, None] = {}
        self._runs = experiment.runs
        self.tasks = [Task.fresh(i, range(group.runs)) for i, group in enumerate(self.groups)]

    @property
    def tasks(self) -> list[Task]:
        return [self._tasks[key] for key in sorted(self._tasks)]

    @tasks.setter
    def tasks(self, remaining: list[Task]) -> None:
        self._tasks = {_key(task): task for task in remaining}

    def share_done(self, ahead: Task | None = None) -> float:
        """`ahead` is a task that has come further than its last report says."""
        every = self._tasks | ({_key(ahead): ahead} if ahead else {})
        left = sum(tasks.runs_left(self.groups[task.group], task) for task in every.values())
        return 1 - left / self._runs

    @property
    def has_finished_a_run(self) -> bool:
        return sum(len(x.at.batch) + len(x.unbegun) for x in self._tasks.values()) < self._runs

    def collector_for(self, task: Task) -> Collector:
        """Return a collector that writes into the ledger's own arrays. Use one at a time."""
        whole = self.whole[task.group]
        return collectors.for_runs(self.groups[task.group], task.runs, task.sums, whole)

    def enter(self, task: Task, report: Report) -> None:
        del self._tasks[_key(task)]
        if report.rest:
            self._tasks[_key(report.rest)] = report.rest
        for name, device in report.played_by:  # JSON has made lists of them
            self.played_by[name, device] = None
        whole = self.whole[task.group]
        for runs, stages, arrays in report.records:
            first = whole.rows(runs).start
            for some in collectors.by_cells(runs, whole.runs_per_row):
                rows = whole.rows(some)
                own = {x: y[rows.start - first : rows.stop - first] for x, y in arrays.items()}
                if len(some) < whole.runs_per_row:
                    copies = {name: x.copy() for name, x in own.items()}
                    self._pool(task.group, Records(some, stages, copies))
                else:
                    self._write(task.group, Records(some, stages, own))

    def split(self, task: Task, edge: int) -> tuple[Task, Task]:
        """Make two tasks of one. `edge` is a run after the first run of the batch."""
        head = task._replace(runs=range(task.runs.start, edge))
        tail = Task.fresh(task.group, range(edge, task.runs.stop))
        if edge in task.at.batch:
            head, tail = (_with_its_part(task, x.runs) for x in (head, tail))
            cell, trial = divmod(edge, self.whole[task.group].runs_per_row)
            head.sums.update({x: sums for x, sums in task.sums.items() if x < cell})
            tail.sums.update({x: sums for x, sums in task.sums.items() if x >= cell})
            if trial:  # the head keeps the moments that both have gathered
                row = task.sums.get(cell) or self.whole[task.group].row(edge)
                head.sums[cell] = {name: x.copy() for name, x in row.items()}
                tail.sums[cell] = {name: collectors.emptied(x) for name, x in row.items()}
        self._tasks |= {_key(head): head, _key(tail): tail}
        return head, tail

    def begun(self, group: int) -> Iterator[range]:
        """Yield the runs of a group that are finished or in progress."""
        start = 0
        for gap in (x.unbegun for x in self.tasks if x.group == group and x.unbegun):
            yield range(start, gap.start)
            start = gap.stop
        yield range(start, self.groups[group].runs)

    def first_of_row(self, group: int, run: int) -> Arrays:
        """Return the records so far, `[stage, ...]`, of the first run of a row."""
        whole = self.whole[group]
        if not self.groups[group].summary:
            return {name: x[0] for name, x in whole.row(run).items()}
        elsewhere = (x.sums for x in self.tasks if x.group == group and run in x.runs)
        loose = self.loose.get((group, run))
        row = collections.ChainMap(*elsewhere).get(run // whole.runs_per_row)
        row = row or (loose.arrays if loose else whole.row(run))
        return {name: x[0, :, 0] for name, x in row.items()}

    def _write(self, group: int, records: Records) -> None:
        for name, place in self.whole[group].select(records.runs, records.stages).items():
            np.copyto(place, records.arrays[name])  # NumPy skips this if both are one array
        self.unsaved.append((group, records.runs, records.stages))

    def _pool(self, group: int, part: Records) -> None:
        self.loose[group, part.runs.start] = part
        trials = self.groups[group].trials
        first = part.runs.start - part.runs.start % trials
        if not (so_far := self.loose.pop((group, first), None)):
            return
        while len(so_far.runs) < trials and (group, so_far.runs.stop) in self.loose:
            runs, stages, more = self.loose.pop((group, so_far.runs.stop))
            sums = {x: collectors.pooled(y, more[x], len(runs)) for x, y in so_far.arrays.items()}
            so_far = Records(range(first, runs.stop), stages, sums)
        if len(so_far.runs) < trials:
            self.loose[group, first] = so_far
        else:
            self._write(group, so_far)


def _key(task: Task) -> tuple[int, int]:
    """Play moves a task's first run, but not its last."""
    return task.group, task.runs.stop


def _with_its_part(task: Task, runs: range) -> Task:
    """Return a task of some of the runs, with their part of the batch in progress."""
    old = task.at.batch
    batch = range(max(old.start, runs.start), min(old.stop, runs.stop))
    rows = slice(batch.start - old.start, batch.stop - old.start)
    state, held = ({name: x[rows] for name, x in own.items()} for own in (task.state, task.held))
    return Task(task.group, runs, task.at._replace(batch=batch, stopped=0), state, held, {})
