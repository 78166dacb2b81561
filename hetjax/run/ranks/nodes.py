"""What the leader and the followers have in common: Dask's settings, and a worker."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import dask
from distributed import Security, Worker
from distributed.config import get_loop_factory

import hetjax
from hetjax.engine.machine import cores
from hetjax.run import fingerprints
from hetjax.run.job import Job
from hetjax.run.ranks.launch import Launch

T = TypeVar("T")

JOIN_SECONDS = 300.0
#: The scheduler's handler for a follower's greeting.
JOIN = "hetjax_join"
#: The leader's answers to a follower that it cannot call back, and to one with another config.
UNREACHABLE, FOREIGN = "unreachable", "has another experiment than this process has"
#: For a scheduler or a worker. Each starts an HTTP server, which gets no routes and is stopped.
OPTIONS: dict[str, Any] = {
    "protocol": "tls",
    "dashboard": False,
    "dashboard_address": "127.0.0.1:0",
}

_SETTINGS: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.worker-ttl": "30s",
    "distributed.scheduler.idle-timeout": None,
    "distributed.worker.profile.enabled": False,
    "distributed.worker.lifetime.duration": None,
}


@contextlib.contextmanager
def configured() -> Iterator[None]:
    """Dask's logs would repeat, with tracebacks, what hetjax says of a lost process."""
    names = "distributed", "distributed.client", "tornado", "tornado.application", "asyncio"
    loggers = {x: x.level for x in map(logging.getLogger, names)}
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with dask.config.set(_SETTINGS):
            yield
    finally:
        for logger, level in loggers.items():
            logger.setLevel(level)


def run(main: Coroutine[None, None, T]) -> T:
    """Like `asyncio.run`, but with the kind of event loop that Dask needs on Windows."""
    with asyncio.Runner(loop_factory=get_loop_factory()) as runner:
        return runner.run(main)


def terms(launch: Launch, job: Job) -> dict[str, object]:
    """Return what all processes must agree on."""
    return {
        "step": launch.step,
        "hetjax": hetjax.__version__,
        "the source code": fingerprints.source()[:8],
        "--processes": launch.processes,
        "experiment": job.fingerprint,
    }


def name_of(rank: int, host: object = None) -> str:
    return f"process {rank} on {host or socket.gethostname()}"


def threads_for(job: Job) -> int:
    """Each task takes one core, or all of this process's GPUs."""
    is_on_cpu = all(job.device(group.runs).platform == "cpu" for group in job.groups)
    return cores() if is_on_cpu else 1


async def work(
    scheduler: str,
    host: str,
    security: Security,
    threads: int,
    in_each_thread: Callable[[], None] | None = None,
) -> None:
    """Be a worker until cancelled. Dask drops a worker that was suspended, so it joins again."""
    while True:
        executor = ThreadPoolExecutor(threads, "hetjax-task", in_each_thread)
        options = {"nthreads": threads, "executor": executor, "memory_limit": 0, **OPTIONS}
        worker = Worker(scheduler, host=host, security=security, **options)
        try:
            await worker
            worker.http_server.stop()
            await worker.finished()
        finally:
            await asyncio.shield(worker.close(executor_wait=False, timeout=1))
