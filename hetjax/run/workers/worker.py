"""What a worker does: it plays a task for a few seconds on one thread, and answers with a report.

A worker keeps nothing but the jobs that it has met, so any worker can play any task again.
"""

import contextlib
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any

import hetjax
from hetjax.backend import Handed
from hetjax.checks import InputError
from hetjax.numerics import forks
from hetjax.run import collectors, fingerprints, packing
from hetjax.run.job import Job
from hetjax.run.player import Player
from hetjax.run.tasks import Report, Task

#: If a thread has a `forward` here, another process plays the requests that the thread gets.
relay = threading.local()

_JOBS_KEPT = 4
_offered: dict[str, Job] = {}  # by this process
_received: dict[str, Job] = {}
_compiled: set[tuple[str, int]] = set()
_preparing = threading.Lock()
_unique = uuid.uuid4().hex


def edition() -> str:
    return f"{hetjax.__version__} (source {fingerprints.source()[:8]})"


class Entry:
    """What an executor calls. Its code travels with it, so any version of hetjax can refuse."""

    def __init__(self) -> None:
        self.__name__, self._edition = "hetjax", edition()  # Dask names its tasks after this

    def __call__(self, request: bytes, payload: bytes | None) -> bytes | str | None:
        return answer(request, payload)

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[bytes]]:
        import pickle

        import cloudpickle

        wanted = self._edition

        def enter(request: bytes, payload: bytes | None) -> object:  # it may name no global of ours
            own, name = "none", f"{socket.gethostname()}, process {os.getpid()}"
            with contextlib.suppress(ImportError):
                own = __import__("hetjax").__version__
                here = __import__("hetjax.run.workers.worker", fromlist=["answer"])
                own = here.edition()
            if own == wanted:
                found = here.answer(request, payload)
            else:
                found = f"has hetjax {own}, but this process has {wanted}; install one on both"
            if not isinstance(found, str):
                return found
            with contextlib.suppress(KeyError, ValueError):
                worker = sys.modules["distributed"].get_worker()
                name = f"{worker.name} at {worker.address} on {name}"
            return f"the worker {name} {found}."

        enter.__name__ = self.__name__
        return pickle.loads, (cloudpickle.dumps(enter),)


@contextlib.contextmanager
def offering(job: Job, key: str | None = None) -> Iterator[str]:
    """Yield a job's key. A worker within this process then takes the job as it is.

    A process that has read the experiment itself offers it under the job's fingerprint.
    """
    key = f"{_process()} {uuid.uuid4().hex}" if key is None else key
    _offered[key] = job
    try:
        yield key
    finally:
        _offered.pop(key, None)


def answer(request: bytes, payload: bytes | None = None) -> bytes | str | None:
    """Return a packed report, or the reason for a refusal, or None to ask for the `payload`."""
    if forward := getattr(relay, "forward", None):
        return forward(request)
    key, fingerprint, task, handed, runs, seconds = packing.unpack(request)
    with forks.refusing_to_compile():
        job = _offered.get(key) or _offered.get(fingerprint) or _received.get(key)
        # Unpickling a class in its own process would change the user's class.
        if not job and (payload is None or key.startswith(_process())):
            return None
        if not (job := job or _receive(key, payload or b"")):
            return (
                "runs other code for your rule, game or measure than this process does. Give both "
                "the same modules and the same version of JAX, and restart the worker"
            )
        report = _play(job, key, task, handed, runs, seconds)
    return packing.pack([report, f"{_process()} {threading.get_ident()}"])


def _process() -> str:
    return f"{_unique} {os.getpid()} "  # a forked process has its parent's `_unique`


def _receive(key: str, payload: bytes) -> Job | None:
    from hetjax.run.workers import pickling

    with _preparing:
        if key not in _received:
            try:
                job = pickling.loads(payload)
            except (ImportError, AttributeError) as error:
                raise InputError(
                    f"a worker on {socket.gethostname()} cannot load your code ({error}); install "
                    "that module on the workers."
                ) from None
            if not job:
                return None
            _received[key] = job
            if len(_received) > _JOBS_KEPT:
                del _received[next(iter(_received))]
        return _received[key]


def _play(
    job: Job, key: str, task: Task, handed: Handed | None, runs: int, seconds: float
) -> Report:
    def handing(batch: range) -> Handed | None:
        rows = slice(batch.start - task.unbegun.start, batch.stop - task.unbegun.start)
        return handed and {name: (x[rows], flags[rows]) for name, (x, flags) in handed.items()}

    collector = collectors.for_runs(job.groups[task.group], task.runs, task.sums)
    with contextlib.ExitStack() as stack:
        # One thread compiles, and the others then find its code.
        with contextlib.nullcontext() if (key, task.group) in _compiled else _preparing:
            backend = stack.enter_context(contextlib.closing(job.backend(task.group, runs, 1)))
            chunks = iter(player := Player(job, task, backend, collector, handing))
            next(chunks)
            _compiled.add((key, task.group))
        end = time.monotonic() + seconds
        for _ in chunks:
            if time.monotonic() > end:
                break
        return player.report()
