"""The files that `hetjax run` makes in an output folder. It replaces and removes only those."""

import contextlib
import math
import re
import time
from pathlib import Path

from hetjax.checks import InputError
from hetjax.cli import terminal
from hetjax.formats import files
from hetjax.run import waiting

RESULT = "result.nc"
REPORTS = ("summary.csv", "values.png")
MEASURES, MEASURED = "measures.csv", ["estimate", "low", "high", "published"]

_KEYWORD = "Source"  # one of PNG's own
_HEADER_BYTES = 4096


def stamp(path: Path) -> dict[str, str]:
    """Return the metadata that marks a figure as ours. A renamed copy counts as the user's."""
    return {_KEYWORD: f"hetjax run, as {path.name}"}


def wait_until_closed(folder: Path, most_seconds: float = math.inf, hint: str = "") -> None:
    """Wait until no other program holds a file that a run would replace."""
    waits = waiting.patiently(lambda: f"another program to close {held}", most_seconds, hint)
    while held := _held(folder):
        if (seconds := next(waits, None)) is None:
            raise InputError(
                f"this run cannot replace {held} while another program has it open; close it "
                "there, or give another --out."
            )
        time.sleep(seconds / 10)


def remove_reports(folder: Path) -> None:
    """Delete the reports of an earlier result. Warn of old figures that lack our stamp."""
    for name in REPORTS:
        files.remove(folder / name)
    if _has_our_header(folder / MEASURES):
        files.remove(folder / MEASURES)
    for path in _figures(folder):
        if _is_stamped(path):
            files.remove(path)
        else:
            terminal.warn(f"{path} is older than this result; delete it, or draw it again.")


def _held(folder: Path) -> str:
    """Name the files that a run would replace, and that another program holds."""
    paths = {folder / name for name in (RESULT, *REPORTS, MEASURES)}.union(_figures(folder))
    return " and ".join(str(path) for path in sorted(paths) if files.is_held(path))


def _figures(folder: Path) -> list[Path]:
    """Return the files that are named as our figures are."""
    if not (pictures := sorted(folder.glob("*.png"))):
        return []
    from hetjax.cli.draw import KINDS  # matplotlib is slow to import

    return [x for x in pictures if re.fullmatch(rf"({'|'.join(KINDS)})(-\d+)?", x.stem)]


def _has_our_header(measures: Path) -> bool:
    with contextlib.suppress(OSError), measures.open("rb") as file:
        return file.readline().rstrip().endswith(",".join(MEASURED).encode())
    return False


def _is_stamped(path: Path) -> bool:
    text = f"{_KEYWORD}\0{stamp(path)[_KEYWORD]}".encode()
    with contextlib.suppress(OSError), path.open("rb") as file:
        return text in file.read(_HEADER_BYTES)
    return False
