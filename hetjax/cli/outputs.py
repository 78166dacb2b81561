"""Which files in an output folder `hetjax run` made, so that it removes only those."""

import contextlib
import re
from pathlib import Path

from hetjax.cli import terminal

REPORTS = ("summary.csv", "values.png")
MEASURES, MEASURED = "measures.csv", ["estimate", "low", "high", "published"]

_KEYWORD = "Source"  # one of PNG's own
_HEADER_BYTES = 4096


def stamp(path: Path) -> dict[str, str]:
    """Return the metadata of a figure of ours. It has the name, so that a copy is the user's."""
    return {_KEYWORD: f"hetjax run, as {path.name}"}


def remove_reports(folder: Path) -> None:
    """Delete what was made from an earlier result, and point out what may have been."""
    from hetjax.cli.draw import KINDS  # matplotlib is slow to import

    figure = re.compile(rf"({'|'.join(KINDS)})(-\d+)?\.png")
    for name in REPORTS:
        (folder / name).unlink(missing_ok=True)
    with contextlib.suppress(OSError), (folder / MEASURES).open("rb") as file:
        if file.readline().rstrip().endswith(",".join(MEASURED).encode()):
            (folder / MEASURES).unlink()
    for path in sorted(x for x in folder.iterdir() if figure.fullmatch(x.name)):
        if _is_stamped(path):
            path.unlink()
        else:
            terminal.warn(f"{path} is older than this result; delete it, or draw it again.")


def _is_stamped(path: Path) -> bool:
    text = f"{_KEYWORD}\0{stamp(path)[_KEYWORD]}".encode()
    with contextlib.suppress(OSError), path.open("rb") as file:
        return text in file.read(_HEADER_BYTES)
    return False
