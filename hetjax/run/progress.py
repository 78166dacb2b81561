"""The progress bar."""

import contextlib
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import Progress

_QUIET_SECONDS = 2.0


@contextlib.contextmanager
def progress_bar(wanted: bool | None) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. By default only a long, watched run shows it."""
    console = Console(stderr=True)
    bar = Progress(console=console, transient=not wanted, redirect_stdout=False)
    task = bar.add_task("Simulating", total=1)
    watched = console.is_terminal or console.is_jupyter
    due = time.monotonic() + _QUIET_SECONDS

    def report(done: float) -> None:
        bar.update(task, completed=done)
        if wanted or (wanted is None and watched and time.monotonic() > due):
            bar.start()

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()
