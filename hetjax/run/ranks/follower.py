"""A process other than the first: it joins the leader as a worker, and stays until it is done."""

import asyncio
import contextlib
import socket
import time
import warnings
from typing import Any

from distributed import Security
from distributed.comm import Comm, connect, listen
from distributed.comm.core import FatalCommClosedError

from hetjax.checks import InputError
from hetjax.run import waiting
from hetjax.run.checkpoints.saves import Saves
from hetjax.run.interrupts import LostError
from hetjax.run.job import Job
from hetjax.run.ranks import key, link, nodes
from hetjax.run.ranks.launch import Address, Launch
from hetjax.run.workers import worker

_ALONE = "With --processes 1, this one would run alone."
_ANSWER_SECONDS = 30.0


def follow(launch: Launch, job: Job, saves: Saves) -> None:
    """Return when the leader has saved the result. Raise if it stops for another reason."""
    threads = nodes.threads_for(job)
    host = _wait_for_the_leader(launch.coordinator)
    with key.security() as security, nodes.configured(), worker.offering(job, job.fingerprint):
        verdict = nodes.run(_Follower(launch, job, saves, threads).follow(host, security))
    if verdict.endswith(nodes.FOREIGN):
        raise InputError(f"process {launch.rank} has another experiment than process 0 has.")
    if verdict:
        raise LostError(verdict)


def _wait_for_the_leader(coordinator: Address) -> str:
    """Return this machine's address on the way to the leader."""
    problem = "no answer"

    def what() -> str:
        return f"process 0 at {coordinator} ({problem})"

    for seconds in waiting.patiently(what, nodes.JOIN_SECONDS, _ALONE):
        try:
            with socket.create_connection(coordinator, 2) as probe:
                return probe.getsockname()[0]
        except (OSError, UnicodeError) as error:
            problem = getattr(error, "strerror", None) or str(error)
            time.sleep(seconds / 4)
    raise LostError(
        f"process 0 at {coordinator} could not be reached within {nodes.JOIN_SECONDS:,.0f} s "
        f"({problem}); check that it has started, and --coordinator"
    )


class _Follower:
    def __init__(self, launch: Launch, job: Job, saves: Saves, threads: int) -> None:
        self._launch, self._saves, self._threads = launch, saves, threads
        self._scheduler = f"tls://{launch.coordinator}"
        own = {"rank": launch.rank, "host": socket.gethostname(), "threads": threads}
        self._greeting = own | nodes.terms(launch, job)

    async def follow(self, host: str, security: Security) -> str:
        """Return the leader's last words, which are empty if all went well."""
        leader = f"process 0 at {self._launch.coordinator}"
        try:
            try:
                comm, answer = await self._greet_by_dask(host, security)
            except OSError as error:
                is_refusal = isinstance(error, FatalCommClosedError)
                return await self._work_by_link(
                    "has another key than process 0" if is_refusal else f"failed at TLS ({error})",
                    f"Copy the file {key.path().name} from process 0's machine to {key.path()}.",
                )
            if answer == nodes.UNREACHABLE:
                comm.abort()
                return await self._work_by_link(
                    f"cannot be called back by process 0, at {host}",
                    "Let process 0's machine connect to this one. Both also need the same key, "
                    f"{key.path()}.",
                )
            return await self._work_by_dask(comm, answer, host, security)
        except TimeoutError:
            return f"{leader} does not answer"
        except OSError:
            return f"another process has died, or cannot be reached: {leader} is gone"
        except (ValueError, KeyError, TypeError):
            return f"{leader} is not hetjax; use another port"

    async def _greet_by_dask(self, host: str, security: Security) -> tuple[Comm, Any]:
        calling = security.get_connection_args("worker")
        comm = await connect(self._scheduler, _ANSWER_SECONDS / 3, **calling)
        own = f"tls://{Address(host, 0)}"
        async with listen(own, _hang_up, **security.get_listen_args("worker")) as listener:
            message = {"greeting": self._greeting, "address": listener.contact_address}
            await comm.write({"op": nodes.JOIN, "reply": False, **message})
            return comm, await comm.read()

    async def _work_by_dask(self, comm: Comm, answer: Any, host: str, security: Security) -> str:
        try:
            if isinstance(answer, str):
                return answer
            self._look_for_checkpoints(answer)
            work = nodes.work(self._scheduler, host, security, self._threads)
            verdict, working = asyncio.create_task(comm.read()), asyncio.create_task(work)
            await asyncio.wait([verdict, working], return_when=asyncio.FIRST_COMPLETED)
            if not verdict.done():
                return f"Dask's worker has failed here ({working.exception()})"
            working.cancel()
            return verdict.result()
        finally:
            comm.abort()

    async def _work_by_link(self, cause: str, remedy: str) -> str:
        reader, writer = await asyncio.open_connection(*self._launch.coordinator)
        with contextlib.closing(writer):
            own = link.Link(reader, writer)
            await own.write(self._greeting)
            if isinstance(answer := await asyncio.wait_for(own.read(), _ANSWER_SECONDS), str):
                return answer
            self._look_for_checkpoints(answer)
            warnings.warn(
                f"{nodes.name_of(self._launch.rank)} {cause}, so it cannot join Dask. It takes its "
                f"tasks over a plain link, which has no authentication or encryption. {remedy}",
                stacklevel=1,
            )
            return await link.serve(own, self._threads)

    def _look_for_checkpoints(self, welcome: dict[str, Any]) -> None:
        for folder in self._saves.siblings():
            if folder.name not in welcome["folders"]:
                warnings.warn(
                    f"{folder} is a checkpoint of an earlier release, which process 0 cannot see. "
                    "Its runs are played again. To keep them, stop the run, and copy that folder "
                    "into process 0's output folder.",
                    stacklevel=1,
                )


async def _hang_up(comm: Comm) -> None:
    await comm.close()
