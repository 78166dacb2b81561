"""What processes say to each other. The first has a link to every other, and those only to it."""

import math
import multiprocessing.connection
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from hetjax.run import waiting
from hetjax.run.ranks.link import Link

_PIECE_BYTES = 2**21


class TeamError(ConnectionError):
    """Another process is missing or has stopped. The message says which, and why."""


class Team:
    """This process's place among those that share an experiment. By default it is alone.

    All make the same calls in the same order. `deed` says what a wait is for, as in "to finish".
    """

    def __init__(self, rank: int = 0, size: int = 1) -> None:
        self.rank, self.size = rank, size
        self.links: dict[int, Link] = {}  # by the other's rank

    def announce(self, message: Any, deed: str, most_seconds: float = math.inf) -> Any:
        """Return the first process's `message`."""
        if self.rank:
            return self._hear([0], deed, most_seconds)[0]
        for link in self.links.values():
            link.send(message)
        return message

    def collect(self, message: Any, deed: str) -> list[Any]:
        """Return every process's `message` in the first, and nothing in the others."""
        if self.rank:
            self.links[0].send(message)
            return []
        return [message, *self._hear(range(1, self.size), deed)]

    def send(self, arrays: Iterable[np.ndarray]) -> None:
        """Send arrays to the first process, once it is ready to `receive` them."""
        self._hear([0], "to take this one's records")
        for piece in _pieces(arrays):
            self.check()
            self.links[0].send(piece)

    def receive(self, rank: int, blanks: Iterable[np.ndarray]) -> None:
        self.links[rank].send(None)
        for piece in _pieces(blanks):
            piece[:] = self._hear([rank], "to send its records")[0]

    def check(self) -> None:
        """Raise if another process has gone. This does not wait."""
        self.listen(0)
        self._require_all()

    def leave(self, cause: str = "") -> None:
        """End all links. The others stop too, with `cause` as their message."""
        while self.links:
            self.links.popitem()[1].close(cause)

    def listen(self, seconds: float, *others: Any) -> list[Any]:
        """Take in what arrives within a time. Return those `others` that are ready to be read."""
        links = [link for link in self.links.values() if not link.end]
        watched: list[Any] = [*links, *others]
        ready: set[Any] = set(multiprocessing.connection.wait(watched, seconds) if watched else ())
        for link in ready.intersection(links):
            link.receive()
        return [x for x in others if x in ready]

    def _require_all(self) -> None:
        for link in self.links.values():
            if link.end:
                raise TeamError(link.end)

    def _hear(self, ranks: Sequence[int], deed: str, most_seconds: float = math.inf) -> list[Any]:
        def silent() -> list[int]:
            return [rank for rank in ranks if not self.links[rank].inbox]

        def what() -> str:
            return f"{waiting.processes(silent())} {deed}"

        waits = waiting.patiently(what, most_seconds)
        while silent():
            self._require_all()
            if (seconds := next(waits, None)) is None:
                raise TeamError(f"waited {most_seconds:,.0f} s in vain for {what()}")
            self.listen(seconds)
        return [self.links[rank].inbox.popleft() for rank in ranks]


def _pieces(arrays: Iterable[np.ndarray]) -> Iterator[memoryview]:
    for array in arrays:
        data = array.reshape(-1).view(np.uint8).data
        for start in range(0, len(data), _PIECE_BYTES):
            yield data[start : start + _PIECE_BYTES]
