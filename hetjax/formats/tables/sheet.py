"""Spreadsheets saved as text: their separator, their cells, and their decimal mark."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from hetjax.checks import InputError, brief
from hetjax.formats import limits, text

_SEPARATORS = ";\t|,"
_QUOTED = re.compile(r'"[^"]*+"')
_SPACED_DECIMAL_COMMAS = re.compile(
    r"\s*+(?:[-+−]?+\d++(?:,\d++)?+\s++)++[-+−]?+\d++(?:,\d++)?+\s*+"
)
#: For each decimal mark: a number whose thousands are grouped by the other mark, or by spaces.
_GROUPED = {
    mark: re.compile(
        rf"[-+−]?[1-9]\d{{0,2}}(?:[{other}'’ \u00a0\u202f]\d{{3}})++(?:[{mark}]\d*+)?+"
    )
    for mark, other in (".,", ",.")
}
_LINES_SAMPLED, _CHARACTERS_SAMPLED = 200, 2**20


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet:
    """The rows that are not empty, with their cells trimmed and empty margins cut off."""

    def __init__(self, source: str, decimal: str | None = None) -> None:
        if source.count("\n") > limits.MOST_ROWS:
            raise InputError(f"has more than the limit of {limits.MOST_ROWS:,} lines.")
        source = unicodedata.normalize("NFC", source)  # so that labels that look alike are alike
        declared = re.match(r'"?sep=([^\w\n"])"?[^\w\n]*+\n', source, re.IGNORECASE)
        self._separator = declared[1] if declared else _separator(source)
        limits.check_size("the sheet", source.count(self._separator) // 2)
        rows = [row for row in _rows(source, self._separator) if any(row.cells)][bool(declared) :]
        if not rows:
            raise InputError("is empty; give it a row of payoffs for each of agent 1's actions.")
        self._margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
        end = max(
            len(row.cells) - next(i for i, x in enumerate(row.cells[::-1]) if x) for row in rows
        )
        # A row that ends in a separator where others do not has lost its last cell.
        if len({len(row.cells) for row in rows if sum(map(bool, row.cells)) > 1}) > 1:
            end = max(len(row.cells) for row in rows)
        self.rows = [Row(row.line, row.cells[self._margin : end]) for row in rows]
        self._decimal = decimal

    def settle_decimal_mark(self, cells: Iterable[str]) -> None:
        """Take the mark from the first of these numbers that can be read in only one way."""
        for cell in cells if self._decimal is None else ():
            if "," in cell or "." in cell:
                marks = [mark for mark in ".," if _read(cell, mark) is not None]
                if len(marks) == 1:
                    self._decimal = marks[0]
                    return

    def number(self, row: Row, column: int, cell: str | None = None) -> float:
        """Read the number in a column of a row, or in the given part of that cell."""
        cell = row.cells[column] if cell is None else cell
        value = _read(cell, self._decimal or ".")
        doubtful = self._decimal is None and (
            "," in cell or ("." in cell and self._separator == ";")
        )
        if value is not None and doubtful and _read(cell, ",") not in (None, value):
            raise InputError(
                f"{self.place(row, column)}: {brief(cell)} is ambiguous, since its mark could be a "
                "decimal mark or group thousands; give decimal='.' or ',' (or --decimal)."
            )
        if value is None and is_number(cell):
            raise InputError(
                f"{self.place(row, column)}: {brief(cell)} does not have the file's decimal mark, "
                f"{self._decimal!r}; use one mark throughout."
            )
        if value is None:
            raise text.not_a_number(cell, self.place(row, column))
        return value

    def require_width(self, row: Row, width: int) -> None:
        if len(row.cells) != width:
            raise InputError(
                f"{self.place(row, min(width, len(row.cells)))}: this row has {len(row.cells)} "
                f"cells, and the first has {width}; give every row the same number."
            )

    def place(self, row: Row, column: int) -> str:
        return f"line {row.line}, column {self._margin + column + 1}"


def is_number(cell: str) -> bool:
    return any(_read(cell, mark) is not None for mark in ".,")


def _read(cell: str, mark: str) -> float | None:
    if len(cell) > 4 and _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^-+−\d{mark}]", "", cell)
    return None if mark == "," and "." in cell else text.to_number(cell.replace(mark, "."))


def _separator(source: str) -> str:
    """Return the first separator that most lines have outside quotes; a space if there is none."""
    unquoted = io.StringIO(_QUOTED.sub("x", source[:_CHARACTERS_SAMPLED]))
    lines = list(itertools.islice(filter(None, map(str.strip, unquoted)), _LINES_SAMPLED))
    # A tab or space beside another separator is only padding.
    lines = [re.sub(r"(?<!\s)\s++(?=[,;])|(?<=[,;])\s++", "", line) for line in lines]
    if lines and _SPACED_DECIMAL_COMMAS.fullmatch(lines[-1]) and not any("\t" in x for x in lines):
        return " "
    for separator in _SEPARATORS:
        found = [separator in line for line in lines]
        if any(found) and (2 * sum(found) > len(found) or found[-1]):
            return separator
    untitled = lines[1:] if lines and lines[0][0].isalpha() else lines
    return next((mark for mark in _SEPARATORS if any(mark in line for line in untitled)), " ")


def _rows(source: str, separator: str) -> Iterable[Row]:
    lines: Iterable[str] = io.StringIO(source)
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    elif separator != "\t":
        # The csv module takes no space between a closing quote and the separator.
        lines = (re.sub(rf'"[^\S\n]++(?={re.escape(separator)}|$)', '"', line) for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ", strict=True)
    try:
        for cells in reader:
            yield Row(reader.line_num, [cell.strip().strip("\u200b\ufeff") for cell in cells])
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}; check its quotes.") from None
