"""Gives a ledger's tasks to an executor, and enters the reports that come back.

The executor decides where a task runs. Dask also plays a task again if its worker is lost.
"""

import collections
import contextlib
import functools
import math
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any, NamedTuple

from hetjax.checks import InputError, brief
from hetjax.engine.machine import available_memory, cores
from hetjax.run import packing, starting, waiting
from hetjax.run.interrupts import LostError
from hetjax.run.job import Job
from hetjax.run.ledger import Ledger
from hetjax.run.tasks import Task
from hetjax.run.workers import sizes, worker

TASK_SECONDS = 3.0
_BYTES_PER_SECOND = 2**24  # a task with a large state plays longer, to be worth sending
_PAUSE_SECONDS, _COUNTING_SECONDS = 0.25, 1.0
_MOST_OF_MEMORY = 1 / 16  # for the requests in flight, of which several copies are held


class Pool(NamedTuple):
    """An executor. `count_threads` is None if the executor cannot say how many it has."""

    name: str
    submit: Callable[..., futures.Future]
    count_threads: Callable[[], int] | None = None

    @classmethod
    def of(cls, executor: Any, name: str = "the workers") -> "Pool":
        if isinstance(executor, futures.Executor):
            return cls(name, executor.submit)
        if not hasattr(executor, "get_executor") or executor.asynchronous:
            raise InputError(
                f"executor is {brief(executor)}; give a Dask Client that is not asynchronous, or "
                "a concurrent.futures.Executor."
            )
        if executor.status != "running":
            raise InputError(f"the Dask client is {executor.status}; make a new one.")
        submit = functools.partial(_submit_to_dask, executor.get_executor(pure=False))
        return cls(name, submit, lambda: sum(executor.nthreads().values()))

    def play(self, job: Job, ledger: Ledger) -> Iterator[None]:
        """Play until no task remains. Yield several times a second."""
        with (
            worker.offering(job) as key,
            contextlib.closing(_Traffic(self, job, ledger, key)) as out,
        ):
            while out.waiting or out.flying:
                out.send()
                out.receive_some()
                yield


class _Traffic:
    """The tasks that wait to be sent, and those that are out, with their sizes in bytes."""

    def __init__(self, pool: Pool, job: Job, ledger: Ledger, key: str) -> None:
        self._pool, self._job, self._ledger, self._key = pool, job, ledger, key
        self.waiting = collections.deque((task, False) for task in ledger.tasks)
        self.flying: dict[futures.Future, tuple[Task, int]] = {}
        self._entry, self._heard_from = worker.Entry(), set[str]()
        self._threads, self._counted_at = 0, -math.inf
        self._reminders: Iterator[float] | None = None
        self._most_bytes = _MOST_OF_MEMORY * available_memory()
        self._count_threads()
        self._plans = list(map(self._plan, range(len(job.groups))))

    def send(self) -> None:
        """Keep two tasks out for each thread, so that no thread waits for its next task."""
        self._count_threads()
        most = 2 + 2 * max(self._threads or cores(), len(self._heard_from))
        held = sum(size for _, size in self.flying.values())
        while self.waiting and len(self.flying) < most and held <= self._most_bytes:
            task, needs_job = self.waiting.popleft()
            size, runs = self._plans[task.group]
            if (edge := (task.at.batch.start // size + 1) * size) < task.runs.stop:
                task, later = self._ledger.split(task, edge)
                self.waiting.appendleft((later, False))
            request, payload = self._request(task, runs), self._payload if needs_job else None
            with _noting_a_loss():
                future = self._pool.submit(self._entry, request, payload)
            self.flying[future] = task, len(request) + len(payload or b"")
            held += self.flying[future][1]

    def receive_some(self) -> None:
        """Enter the reports that arrive within a short time, before any error is raised."""
        done = futures.wait(self.flying, _PAUSE_SECONDS, futures.FIRST_COMPLETED).done
        for future in sorted(done, key=lambda x: x.cancelled() or x.exception() is not None):
            self._receive(future)

    def _receive(self, future: futures.Future) -> None:
        task, _ = self.flying.pop(future)
        with _noting_a_loss():
            answer = future.result()
        if isinstance(answer, str):
            raise InputError(answer)
        if answer is None:
            self.waiting.appendleft((task, True))
            return
        report, thread = packing.unpack(answer)
        self._ledger.enter(task, report)
        self._heard_from.add(thread)
        if report.rest:
            self.waiting.appendleft((report.rest, False))

    def close(self) -> None:
        for future in self.flying:
            future.cancel()

    @functools.cached_property
    def _payload(self) -> bytes:
        from hetjax.run.workers import pickling

        return pickling.dumps(self._job)

    def _plan(self, group: int) -> tuple[int, int]:
        """Return the runs in a task, and the runs for which a worker should choose its device."""
        job, runs = self._job, self._job.groups[group].runs
        is_on_gpu = job.experiment.device == "gpu" or job.device(runs).platform != "cpu"
        size = sizes.runs_per_task(job, group, is_on_gpu, self._threads)
        return size, runs if is_on_gpu else min(size, runs)

    def _request(self, task: Task, runs: int) -> bytes:
        handed = task.unbegun and starting.handed(self._job.groups[task.group], task.unbegun)
        seconds = TASK_SECONDS + sum(x.nbytes for x in task.state.values()) / _BYTES_PER_SECOND
        return packing.pack([self._key, self._job.fingerprint, task, handed or None, runs, seconds])

    def _count_threads(self) -> None:
        if not self._pool.count_threads or time.monotonic() < self._counted_at + _COUNTING_SECONDS:
            return
        with _noting_a_loss(OSError):
            self._threads, self._counted_at = self._pool.count_threads(), time.monotonic()
        if self._threads:
            self._reminders = None
        else:
            self._reminders = self._reminders or waiting.patiently(lambda: "a worker to join")
            next(self._reminders)


def _submit_to_dask(executor: futures.Executor, *call: Any) -> futures.Future:
    import dask

    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        return executor.submit(*call)


@contextlib.contextmanager
def _noting_a_loss(*others: type[Exception]) -> Iterator[None]:
    """Tell a broken executor from an error in the user's code. Dask's errors are known by name."""
    try:
        yield
    except Exception as error:
        is_loss = isinstance(error, (futures.BrokenExecutor, futures.CancelledError, *others))
        if is_loss or type(error).__name__ in ("KilledWorker", "ClosedClientError"):
            cause = str(error).rstrip(".") or "the tasks were cancelled"
            raise LostError(f"the workers were lost ({cause})") from error
        raise
