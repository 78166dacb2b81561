"""What cuts a simulation short. A request to stop is delayed until a checkpoint is saved."""

import signal
import threading
from typing import Any, Self


class LostError(ConnectionError):
    """The workers, or the process that leads them, are gone. The message says why."""


def stop_signals() -> list[signal.Signals]:
    """Return the signals that ask a run to stop. SIGBREAK is Ctrl-Break, which only Windows has."""
    names = "SIGINT", "SIGTERM", "SIGBREAK"
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


class Interrupts:
    """After `hold`, a first signal waits for `release`. A second signal acts at once."""

    def __init__(self) -> None:
        self.pending: int | None = None
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def hold(self) -> None:
        if self._handlers or threading.current_thread() is not threading.main_thread():
            return
        for number in stop_signals():
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                self._handlers[number] = signal.signal(number, self._note)

    def release(self) -> None:
        """Put the earlier handlers back, and let them have the signal that was held."""
        while self._handlers:
            signal.signal(*self._handlers.popitem())
        number, self.pending = self.pending, None
        if number is not None:
            signal.raise_signal(number)

    def _note(self, number: int, _: object) -> None:
        impatient, self.pending = self.pending is not None, number
        if impatient:
            self.release()
