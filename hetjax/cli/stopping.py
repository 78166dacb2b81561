"""How the command line stops early: at once, with a message, and with no traceback."""

import contextlib
import os
import signal
from collections.abc import Callable, Iterator

from hetjax.cli import terminal
from hetjax.run.interrupts import LostError, stop_signals

_WORKERS_LOST, _BAD_INPUT = 1, 2
_RESUME = "The same command resumes from the last checkpoint."

_farewells: list[Callable[[str], None]] = []


@contextlib.contextmanager
def on_signals() -> Iterator[None]:
    """Leave on Ctrl-C or its like. A running simulation first saves, and every write is atomic."""
    earlier = {number: signal.signal(number, _leave) for number in stop_signals()}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def before_leaving(farewell: Callable[[str], None]) -> Iterator[None]:
    """Within this block, a signal first calls `farewell` with its name. Keep that quick."""
    _farewells.append(farewell)
    try:
        yield
    finally:
        _farewells.pop()


def explain(error: Exception) -> int | None:
    """Print a fault of the input, the disk or another process, and return its exit code."""
    from hetjax.checks import InputError

    if isinstance(error, LostError):
        terminal.fail(f"{error}. {_RESUME}")
        return _WORKERS_LOST
    if isinstance(error, InputError | ConnectionError):
        terminal.fail(str(error))
    elif isinstance(error, OSError):
        terminal.fail(
            f"cannot write {error.filename or 'the output'}: {error.strerror or error}. "
            "Nothing saved before is lost; mend that, and run the same command again."
        )
    return _BAD_INPUT if isinstance(error, InputError | OSError) else None


def _leave(number: int, _: object) -> None:
    """Exit at once. Python's own exit would wait for threads that are compiling."""
    name = signal.Signals(number).name
    try:
        for farewell in _farewells:
            farewell(name)
        os.write(2, f"\nStopped by {name}. {_RESUME}\n".encode())
        terminal.show_cursor()  # the progress bar hides it
    finally:
        os._exit(128 + number)
