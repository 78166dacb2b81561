"""The progress bar, in a terminal or a notebook."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

from rich.console import Console
from rich.progress import Progress

_QUIET_SECONDS = 2.0


@contextlib.contextmanager
def progress_bar(wanted: bool | None) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share done. By default only a long run shows a bar."""
    console = Console(stderr=True)
    is_watched, due = console.is_terminal or console.is_jupyter, time.monotonic() + _QUIET_SECONDS
    with _in_notebook() if console.is_jupyter else _in_terminal(console, bool(wanted)) as show:

        def report(done: float) -> None:
            if wanted or (wanted is None and is_watched and time.monotonic() > due):
                show(done)

        yield report


@contextlib.contextmanager
def _in_terminal(console: Console, stays: bool) -> Iterator[Callable[[float], None]]:
    bar = Progress(console=console, transient=not stays, redirect_stdout=False)
    task = bar.add_task("Simulating", total=1)

    def show(done: float) -> None:
        bar.update(task, completed=done)
        bar.start()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()


@contextlib.contextmanager
def _in_notebook() -> Iterator[Callable[[float], None]]:
    """One output is updated in place. rich would need ipywidgets for that."""
    from IPython.display import display

    handle: Any = None
    shown = ""

    def show(done: float) -> None:
        nonlocal handle, shown
        if (text := f"Simulating: {int(100 * done)}%") == shown:
            return
        output = {"text/plain": text, "text/html": f'<progress value="{done}"></progress> {text}'}
        if handle:
            handle.update(output, raw=True)
        else:
            handle = display(output, raw=True, display_id=True)
        shown = text

    yield show
