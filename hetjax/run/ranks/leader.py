"""Process 0: it runs Dask's scheduler and a worker, and admits the other processes.

Only the coordinator's port is sure to be reachable. So the scheduler listens on the loopback
address, and connections to that port are passed on to it if they begin with TLS.
"""

import asyncio
import contextlib
import functools
import ipaddress
import socket
import threading
import time
from collections.abc import Callable, Coroutine, Iterator
from concurrent import futures
from typing import Any, Protocol

from distributed import Client, Scheduler, Security
from distributed.comm import connect

from hetjax.checks import InputError
from hetjax.run import waiting
from hetjax.run.job import Job
from hetjax.run.ranks import key, link, nodes
from hetjax.run.ranks.launch import Launch
from hetjax.run.workers.pool import Pool

_LOOPBACK, _TLS = "127.0.0.1", b"\x16"  # the first byte of a handshake
_CALL_SECONDS, _FAREWELL_SECONDS, _GREETING_SECONDS = 3.0, 1.0, 30.0
_MOST_THREADS = 4096

Warn = Callable[[str], None]


class Channel(Protocol):
    """A Dask connection, or a `Link`. A message that is text ends the conversation."""

    async def read(self) -> Any: ...

    async def write(self, message: Any, /) -> Any: ...


@contextlib.contextmanager
def leading(launch: Launch, job: Job, folders: list[str], warn: Warn) -> Iterator["Leader"]:
    """Run the cluster. `folders` names the older checkpoints that this process can see."""
    with key.security() as security, nodes.configured(), _listener(launch) as listener:
        leader = Leader(launch, job, security, listener, folders, warn)
        thread = threading.Thread(target=nodes.run, args=[leader.serve()], daemon=True)
        thread.start()
        try:
            with Client(leader.address.result(), security=security, set_as_default=False) as client:
                leader.pool = Pool.of(client, f"{launch.processes:,} processes")
                yield leader
        finally:
            leader.closing.set_result(None)
            thread.join(2 * _FAREWELL_SECONDS)


class Leader:
    """`serve` runs in a thread of its own. The other public methods are for the main thread."""

    pool: Pool

    def __init__(
        self,
        launch: Launch,
        job: Job,
        security: Security,
        listener: socket.socket,
        folders: list[str],
        warn: Warn,
    ) -> None:
        self._launch, self._security, self._listener = launch, security, listener
        self._terms, self._threads = nodes.terms(launch, job), nodes.threads_for(job)
        self._folders, self._warn, self._began = folders, warn, time.monotonic()
        self._present, self._missing = set[int](), set(range(1, launch.processes))
        self._verdict: futures.Future[str] = futures.Future()
        self.address: futures.Future[str] = futures.Future()
        self.closing: futures.Future[None] = futures.Future()

    def wait_for_all(self, seconds: float, hint: str) -> bool:
        """Wait until each process has called once, or until `seconds` after the start."""

        def what() -> str:
            missing = waiting.processes(sorted(self._missing))
            return f"{missing} to join at {self._launch.coordinator}"

        for _ in waiting.patiently(what, self._began + seconds - time.monotonic(), hint):
            if not self._missing:
                break
            time.sleep(0.02)
        return not self._missing

    def dismiss(self, cause: str = "") -> None:
        """Tell the others to leave: because of a `cause`, or else because the result is saved."""
        if not self._verdict.done():
            self._verdict.set_result(cause)
        end = time.monotonic() + _FAREWELL_SECONDS
        while self._present and time.monotonic() < end:
            time.sleep(0.01)

    def wait_for_latecomers(self) -> None:
        """A process that came after this one had left would wait in vain, and then fail."""
        if not self.wait_for_all(nodes.JOIN_SECONDS, "The result is saved, so Ctrl-C is safe."):
            own = self._listener.getsockname()[0]
            hint = f". Other machines cannot reach {own}, where this one listens: give --bind"
            self._warn(
                f"the result is whole, but {waiting.processes(sorted(self._missing))} never joined "
                f"at {self._launch.coordinator}; check that all have started"
                f"{hint if ipaddress.ip_address(own).is_loopback else ''}."
            )
        self.dismiss()

    async def serve(self) -> None:
        try:
            options = {"host": _LOOPBACK, "port": 0, "security": self._security, **nodes.OPTIONS}
            async with Scheduler(allowed_failures=1000, **options) as scheduler:
                scheduler.http_server.stop()
                scheduler.handlers[nodes.JOIN] = self._greet_by_dask
                self._port = scheduler.port
                self._work = functools.partial(
                    nodes.work, scheduler.address, _LOOPBACK, self._security
                )
                door = await asyncio.start_server(self._answer, sock=self._listener.dup())
                own = asyncio.create_task(self._work(self._threads))
                self.address.set_result(scheduler.address)
                await asyncio.wrap_future(self.closing)
                door.close()
                own.cancel()
                await asyncio.wait([own])
        except Exception as error:
            if not self.address.done():
                self.address.set_exception(error)

    async def _answer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """A stranger disturbs nobody else."""
        with contextlib.closing(writer), contextlib.suppress(Exception):
            if (first := await asyncio.wait_for(reader.read(1), _GREETING_SECONDS)) == _TLS:
                link.keep_alive(writer)
                inner_reader, inner_writer = await asyncio.open_connection(_LOOPBACK, self._port)
                inner_writer.write(first)
                await asyncio.gather(_pipe(reader, inner_writer), _pipe(inner_reader, writer))
            else:
                await self._greet_by_link(link.Link(reader, writer, first))

    async def _greet_by_dask(self, comm: Channel, greeting: dict[str, Any], address: str) -> None:
        try:  # the scheduler fetches each report by calling its worker
            arguments = self._security.get_connection_args("scheduler")
            await (await connect(address, _CALL_SECONDS, **arguments)).close()
        except OSError:
            await comm.write(nodes.UNREACHABLE)
        else:
            await self._attend(comm, greeting, lambda _: comm.read())

    async def _greet_by_link(self, own: link.Link) -> None:
        greeting = await asyncio.wait_for(own.read(), _GREETING_SECONDS)

        async def stand_in(name: str) -> None:
            self._warn(f"{name} could not join Dask, and says why in its own output.")
            threads = min(max(int(greeting["threads"]), 1), _MOST_THREADS)
            await link.relay(own, name, functools.partial(self._work, threads))

        await self._attend(own, greeting, stand_in)

    async def _attend(
        self, channel: Channel, greeting: Any, until_it_leaves: Callable[[str], Coroutine]
    ) -> None:
        """Admit a follower, and stay with it until it or this process leaves."""
        if objection := self._objection(greeting):
            await channel.write(f"process 0 at {self._launch.coordinator} {objection}")
            return
        self._present.add(rank := greeting["rank"])
        self._missing.discard(rank)
        name, verdict = (
            nodes.name_of(rank, greeting.get("host")),
            asyncio.wrap_future(self._verdict),
        )
        try:
            if self._verdict.done():
                left = asyncio.create_task(channel.read())
            else:
                await channel.write({"folders": self._folders})
                left = asyncio.create_task(until_it_leaves(name))
            await asyncio.wait([left, verdict], return_when=asyncio.FIRST_COMPLETED)
            if self._verdict.done():
                await channel.write(self._verdict.result())
                await asyncio.wait([left])
            else:
                self._warn(f"{name} is gone. The others take over its tasks.")
        finally:
            self._present.discard(rank)

    def _objection(self, greeting: Any) -> str:
        if not isinstance(greeting, dict) or greeting.get("step") != self._launch.step:
            return "belongs to another job; give --coordinator with a free port"
        if (rank := greeting.get("rank", 0)) in self._present:
            return f"already has a process {rank}; give each its own --rank"
        for term, own in self._terms.items():
            if (other := greeting.get(term)) != own:
                self._missing.discard(rank)
                name = nodes.name_of(rank, greeting.get("host"))
                if term == "experiment":
                    self._warn(f"{name} is refused, since it has another experiment.")
                    return nodes.FOREIGN
                self._warn(f"{name} is refused, since it has {term} {other}, not {own}.")
                return f"has {term} {own}, and this one {other}; give all the same"
        return "" if rank in range(1, self._launch.processes) else f"has no process {rank}"


async def _pipe(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.closing(writer), contextlib.suppress(OSError):
        while data := await reader.read(2**20):
            writer.write(data)
            await writer.drain()


def _listener(launch: Launch) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(*launch.bind, type=socket.SOCK_STREAM)[0]
        takes_both = family == socket.AF_INET6 and socket.has_dualstack_ipv6()
        return socket.create_server(address, family=family, dualstack_ipv6=takes_both)
    except (OSError, UnicodeError) as error:
        raise InputError(
            f"process 0 cannot listen at {launch.bind} ({error}); give --coordinator with a free "
            "port, or --bind with an address of this machine."
        ) from None
