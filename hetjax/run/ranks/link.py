"""A connection to one other process, which carries JSON or raw bytes, and knows why it ended."""

import collections
import contextlib
import json
import socket
import struct
from typing import Any

_LONGEST_FRAME = 2**26
_HEAD = struct.Struct("!cI")  # a frame's kind and length
_JSON, _BYTES, _FAREWELL = b"j", b"b", b"f"
# A machine that vanishes closes nothing. The system then gives up on it after half a minute.
_KEEPALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 4, "TCP_USER_TIMEOUT": 30_000}


class Link:
    """Nothing here waits for a message: a `Team` does that, for all of its links at once.

    Attributes:
        name: Of the other process.
        inbox: What has arrived, and is yet to be taken.
        end: Why nothing more will arrive.
    """

    def __init__(self, connection: socket.socket, name: str) -> None:
        self.name, self.end, self._socket = name, "", connection
        self.inbox: collections.deque[Any] = collections.deque()
        self._received, self._is_sending = bytearray(), False
        connection.setblocking(True)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in {"TCP_NODELAY": 1, **_KEEPALIVE}.items():
            with contextlib.suppress(AttributeError, OSError):  # not every system has each
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, message: Any) -> None:
        """A failure shows in `end`, after the next `receive`."""
        if isinstance(message, memoryview):
            self._send(_BYTES, message)
        else:
            self._send(_JSON, json.dumps(message).encode())

    def receive(self) -> None:
        """Take in what has arrived. Call this only when the socket is ready."""
        try:
            if not (data := self._socket.recv(2**20)):
                self._lose("closed its connection")
            self._received += data
            while self._unpack():
                pass
        except OSError as error:
            self._lose(f"is gone ({error.strerror})")
        except (ValueError, RecursionError):
            self.end = self.end or f"{self.name} is not hetjax; use another port"

    def close(self, cause: str = "") -> None:
        """Tell the other process a `cause`, unless a signal has broken into a frame."""
        with contextlib.suppress(OSError):
            if cause and not self._is_sending:
                self._socket.setblocking(False)
                self._send(_FAREWELL, cause.encode(errors="replace"))
        self._socket.close()

    def _send(self, kind: bytes, body: bytes | memoryview) -> None:
        self._is_sending = True
        try:
            self._socket.sendall(_HEAD.pack(kind, len(body)) + body)
        except TimeoutError:
            self._lose("does not answer")
        except OSError:
            pass  # the other has left, and whatever it said of the cause is yet to be read
        self._is_sending = False

    def _unpack(self) -> bool:
        """Move the first frame to its place. Return whether there was a whole one."""
        if len(self._received) < _HEAD.size:
            return False
        kind, length = _HEAD.unpack_from(self._received)
        if kind not in (_JSON, _BYTES, _FAREWELL) or length > _LONGEST_FRAME:
            raise ValueError
        if len(self._received) < (stop := _HEAD.size + length):
            return False
        body = self._received[_HEAD.size : stop]
        del self._received[:stop]
        if kind == _FAREWELL:
            self.end = body.decode()
        else:
            self.inbox.append(json.loads(body) if kind == _JSON else body)
        return True

    def _lose(self, how: str) -> None:
        self.end = self.end or f"another process has died, or cannot be reached: {self.name} {how}"
