"""Output to the terminal, in which labels are never markup or control codes."""

import codecs
import io
import os
import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_SIGNS_IN_ASCII = str.maketrans({"×": "x", "±": "+/-"})


def say(message: str, aside: bool = False) -> None:
    """Print a line. `aside` sends it to stderr, for when a program will read stdout."""
    _console(stderr=aside).print(_plain(message), soft_wrap=True)


def warn(message: str) -> None:
    _console(stderr=True).print(Text("warning: ", "yellow") + _plain(message), soft_wrap=True)


def fail(message: str) -> None:
    _console(stderr=True).print(Text("error: ", "red") + _plain(message), soft_wrap=True)


def sheet(header: Sequence[str], rows: Iterable[Sequence[str]], labels: int) -> None:
    """Print rows and columns. The first `labels` columns are text, and the rest are numbers."""
    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for number, name in enumerate(header):
        shown.add_column(
            _plain(name), justify="left" if number < labels else "right", overflow="fold"
        )
    for row in rows:
        shown.add_row(*(_plain(text.replace("\n", " ")) for text in row))
    console = _console()
    if not console.is_terminal:
        console.width = 200
    console.print(shown)


def show_cursor() -> None:
    Console(stderr=True).show_cursor()


def _console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if isinstance(stream, io.TextIOWrapper):
        _choose_encoding(stream)
    return Console(stderr=stderr, highlight=False, emoji=False)


def _choose_encoding(stream: io.TextIOWrapper) -> None:
    """Keep every character readable, whatever a stream's encoding.

    Windows gives a pipe or a file a code page such as cp1252, and the programs that read it assume
    others. They agree only on ASCII, so our own text is written in that. Labels get UTF-8.
    """
    if stream.encoding.startswith("cp") and not os.environ.get("PYTHONIOENCODING"):
        codecs.register_error("hetjax", _beyond_ascii)
        stream.reconfigure(encoding="ascii", errors="hetjax")
    elif stream.errors != "hetjax":
        stream.reconfigure(errors="backslashreplace")


def _beyond_ascii(error: UnicodeError) -> tuple[bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(_SIGNS_IN_ASCII)
    return text.encode("utf-8", "backslashreplace"), error.end


def _plain(text: str) -> Text:
    return Text("".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text))
