"""Rows and columns of text, whether they came from a text file, a workbook or a DataFrame."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hetjax.checks import InputError, brief
from hetjax.formats import text
from hetjax.formats.sheets import cells


class Row(NamedTuple):
    line: int
    cells: list[str]
    margin: int = 0  # how many columns were cut off its left
    follows_gap: bool = False
    is_underlined: bool = False  # by `|---|`, as a Markdown header is

    def cut(self, start: int, end: int | None = None) -> "Row":
        return self._replace(cells=self.cells[start:end], margin=self.margin + start)

    def where(self, column: int) -> str:
        return f"line {self.line}, column {self.margin + column + 1}"

    def require_width(self, width: int) -> None:
        if len(self.cells) != width:
            raise InputError(
                f"{self.where(min(width, len(self.cells)))}: this row has {len(self.cells)} "
                f"cells, and the first has {width}; give every row the same number."
            )


@dataclasses.dataclass(frozen=True)
class Sheet:
    """The rows that are not empty, with empty margins cut off."""

    rows: list[Row]
    decimal: str | None = None
    separator: str | None = None  # of a text file
    doubts: Sequence[str] = ()  # about the cells, whatever their layout

    def with_rows(self, rows: Iterable[Row]) -> "Sheet":
        return dataclasses.replace(self, rows=trimmed(rows))

    def with_decimal_of(self, numbers: Iterable[str]) -> "Sheet":
        """Take the decimal mark from the first of these that can be read in only one way."""
        if self.decimal is not None:
            return self
        for cell in numbers:
            if "," in cell or "." in cell:
                marks = [x for x in ".," if cells.read(cell.rstrip("%"), x) is not None]
                if len(marks) == 1:
                    return dataclasses.replace(self, decimal=marks[0])
        return self

    def number(self, row: Row, column: int, cell: str | None = None) -> float:
        """Read the number in a column of a row, or in `cell`, an extract of that cell."""
        cell = row.cells[column] if cell is None else cell
        value = cells.read(cell, self.decimal or ".")
        doubtful = self.decimal is None and ("," in cell or ("." in cell and self.separator == ";"))
        if value is not None and doubtful and cells.read(cell, ",") not in (None, value):
            raise InputError(
                f"{row.where(column)}: {brief(cell)} is ambiguous, since its mark could be a "
                "decimal mark or group thousands; give decimal='.' or ',' (or --decimal)."
            )
        if value is None and cells.is_number(cell):
            raise InputError(
                f"{row.where(column)}: {brief(cell)} does not have the file's decimal mark, "
                f"{self.decimal!r}; use one mark throughout."
            )
        if value is None:
            raise text.not_a_number(cell, row.where(column))
        return value

    def value(self, row: Row, column: int, cell: str | None = None) -> float:
        """Read a number that may be written as a percentage."""
        cell = row.cells[column] if cell is None else cell
        if not cells.is_percentage(cell):
            return self.number(row, column, cell)
        return cells.shifted(self.number(row, column, cell[:-1].rstrip()), -2)


def trimmed(given: Iterable[Row]) -> list[Row]:
    """Drop the empty rows, noting where they were, and cut off the empty margins."""
    rows, is_gap = [], False
    for row in given:
        if is_filled := any(row.cells):
            rows.append(row._replace(follows_gap=True) if is_gap else row)
        is_gap = not is_filled
    if not rows:
        raise InputError("is empty; give it a row of payoffs for each of agent 1's actions.")
    start = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    end = max(len(filled(row.cells)) for row in rows)
    # A row that ends in a separator where others do not has lost its last cell.
    if len({len(row.cells) for row in rows if sum(map(bool, row.cells)) > 1}) > 1:
        end = max(len(row.cells) for row in rows)
    return [row.cut(start, end) for row in rows]


def filled(texts: list[str]) -> list[str]:
    """Return a row's cells up to the last that is not empty."""
    return texts[: next((i for i in range(len(texts), 0, -1) if texts[i - 1]), 0)]
