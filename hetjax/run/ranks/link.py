"""A plain connection, for a follower that cannot join Dask. It carries data, and never a pickle.

The leader starts a Dask worker in such a follower's place. That worker forwards its requests over
the link, so Dask alone decides who plays what.
"""

import asyncio
import contextlib
import itertools
import json
import socket
import struct
from collections.abc import Callable, Coroutine
from concurrent import futures
from typing import Any

from distributed import Reschedule

from hetjax.run.workers import worker

_HEAD = struct.Struct("!cI")  # a frame's kind and length, as in every release
_JSON, _BYTES, _TEXT = b"j", b"b", b"f"
_LONGEST_GREETING = 2**16
_ANSWER = struct.Struct("!Q?")  # the request's number, and whether the rest is an error's text
# A machine that vanishes closes nothing. The system then gives up on it after half a minute.
_KEEPALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 4, "TCP_USER_TIMEOUT": 30_000}


class Link:
    """`read` raises `OSError` once the other end is gone, and `ValueError` if it is not hetjax."""

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, begun: bytes = b""
    ) -> None:
        self._reader, self._writer, self._begun = reader, writer, begun
        self._is_first = True
        keep_alive(writer)

    async def read(self) -> Any:
        try:
            head, self._begun = self._begun, b""
            kind, length = _HEAD.unpack(
                head + await self._reader.readexactly(_HEAD.size - len(head))
            )
            if kind not in (_JSON, _BYTES, _TEXT) or (
                self._is_first and length > _LONGEST_GREETING
            ):
                raise ValueError
            body, self._is_first = await self._reader.readexactly(length), False
        except EOFError:
            raise ConnectionError from None
        return json.loads(body) if kind == _JSON else body.decode() if kind == _TEXT else body

    async def write(self, message: Any) -> None:
        if isinstance(message, str):
            kind, body = _TEXT, message.encode(errors="replace")
        elif isinstance(message, bytes):
            kind, body = _BYTES, message
        else:
            kind, body = _JSON, json.dumps(message).encode()
        self._writer.writelines([_HEAD.pack(kind, len(body)), body])
        await self._writer.drain()


def keep_alive(writer: asyncio.StreamWriter) -> None:
    connection = writer.get_extra_info("socket")
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in _KEEPALIVE.items():
        with contextlib.suppress(AttributeError, OSError):  # not every system has each
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)


async def relay(
    link: Link, name: str, work: Callable[[Callable[[], None]], Coroutine[None, None, None]]
) -> None:
    """In the leader, stand in for a follower until its link ends. `work` starts a Dask worker."""
    loop, numbers = asyncio.get_running_loop(), itertools.count()
    answers: dict[int, futures.Future[Any]] = {}
    ended: futures.Future[Any] = futures.Future()

    def forward(request: bytes) -> bytes | str:
        answer = answers[number := next(numbers)] = futures.Future()
        asyncio.run_coroutine_threadsafe(link.write(_ANSWER.pack(number, False) + request), loop)
        futures.wait([answer, ended], return_when=futures.FIRST_COMPLETED)
        if not answer.done():
            raise Reschedule
        return answer.result()

    working = asyncio.create_task(work(lambda: setattr(worker.relay, "forward", forward)))
    try:
        while isinstance(message := await link.read(), bytes):
            (number, is_error), body = _ANSWER.unpack_from(message), message[_ANSWER.size :]
            answers.pop(number).set_result(
                f"for {name} failed: {body.decode()}" if is_error else body
            )
    finally:
        working.cancel()
        ended.set_result(None)


async def serve(link: Link, threads: int) -> str:
    """In a follower, play the requests that arrive. Return the leader's last words."""
    loop, executor = asyncio.get_running_loop(), futures.ThreadPoolExecutor(threads, "hetjax-task")

    def play(message: bytes) -> None:
        number, _ = _ANSWER.unpack_from(message)
        try:
            answer = worker.answer(message[_ANSWER.size :]) or "it has another experiment"
        except Exception as error:
            answer = str(error).rstrip(".") or type(error).__name__
        body = answer if isinstance(answer, bytes) else answer.encode()
        head = _ANSWER.pack(number, not isinstance(answer, bytes))
        loop.call_soon_threadsafe(lambda: asyncio.ensure_future(link.write(head + body)))

    try:
        while isinstance(message := await link.read(), bytes):
            executor.submit(play, message)
        return str(message)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)
