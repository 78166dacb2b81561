"""Plays one task, in this process or on a worker, and reports whenever it is asked."""

from collections.abc import Iterator

from hetjax.backend import Backend
from hetjax.run import batches, tasks
from hetjax.run.batches import Handing
from hetjax.run.collectors import Collector
from hetjax.run.job import Job
from hetjax.run.tasks import PlayedBy, Report, Task


class Player:
    """Iterate to play, a chunk at a time. `task` is what was left at the last report."""

    def __init__(
        self, job: Job, task: Task, backend: Backend, collector: Collector, handing: Handing
    ) -> None:
        self.task, self.at = task, task.at
        self._group, self._backend, self._collector = job.groups[task.group], backend, collector
        self._held = {name: x.copy() for name, x in task.held.items()}
        self._played_by: dict[PlayedBy, None] = {}
        ending = job.endings[task.group]
        self._chunks = batches.play(
            self._group, backend, collector, task._replace(held=self._held), handing, ending
        )

    def __iter__(self) -> Iterator[None]:
        for at in self._chunks:
            self.at, self._played_by[self._backend.name, self._backend.device] = at, None
            yield

    @property
    def is_finished(self) -> bool:
        is_last = self.at.batch.stop == self.task.runs.stop
        return is_last and self.at.recorded == self._group.record_count

    def report(self) -> Report:
        """Return what is new since the last report. Play can go on afterwards."""
        records, rest = tasks.advanced(self._group, self._collector, self.task, self.at)
        if rest and rest.at.batch:
            held = {name: x.copy() for name, x in self._held.items()}
            rest = rest._replace(state=self._backend.snapshot(), held=held)
        self.task = rest or self.task
        return Report(records, rest, list(self._played_by))
