"""Output to the terminal, in which labels are never markup or control codes."""

import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def say(message: str = "", aside: bool = False) -> None:
    """Print a line; `aside` keeps it out of an output that a program will read."""
    _console(stderr=aside).print(_plain(message), soft_wrap=True)


def warn(message: str) -> None:
    _console(stderr=True).print(Text("warning: ", "yellow") + _plain(message), soft_wrap=True)


def fail(message: str) -> None:
    _console(stderr=True).print(Text("error: ", "red") + _plain(message), soft_wrap=True)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], labels: int) -> None:
    """Print a table whose first `labels` columns are text, and whose others are numbers."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for number, name in enumerate(header):
        grid.add_column(
            _plain(name), justify="left" if number < labels else "right", overflow="fold"
        )
    for row in rows:
        grid.add_row(*(_plain(cell.replace("\n", " ")) for cell in row))
    console = _console()
    if not console.is_terminal:
        console.width = 200
    console.print(grid)


def _console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="replace")
    return Console(stderr=stderr, highlight=False, emoji=False)


def _plain(text: str) -> Text:
    return Text("".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text))
