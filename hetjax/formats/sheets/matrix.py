"""One matrix of payoffs, and how to tell it from the titles, header and row labels around it."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hetjax.checks import InputError
from hetjax.formats import limits
from hetjax.formats.options import Options
from hetjax.formats.sheets import cells
from hetjax.formats.sheets.cells import counts_up
from hetjax.formats.sheets.reading import Actions, Reading, one_matrix
from hetjax.formats.sheets.sheet import Row, Sheet
from hetjax.numerics.arrays import Floats

_TOTAL = re.compile(r"((grand )?totals?|sum|average|mean):?", re.IGNORECASE)
_ASK = "say header=true or false and row_labels=true or false (or --header, --row-labels)"


class Kind(NamedTuple):
    """What a layout's payoffs look like. A cell that passes neither test is a fault."""

    is_payoff: Callable[[str], bool]
    is_label: Callable[[str], bool]


NUMBERS = Kind(cells.is_number, cells.is_label)


class Rectangle(NamedTuple):
    rows: list[Row]  # of payoffs alone
    row_names: list[str]  # empty where there are none
    column_names: list[str]
    doubts: list[str]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.rows[0].cells)

    @property
    def actions(self) -> Actions | None:
        if not self.row_names and not self.column_names:
            return None
        height, width = (list(map(str, range(size))) for size in self.shape)
        return self.row_names or height, self.column_names or width

    def texts(self) -> Iterator[str]:
        return (cell for row in self.rows for cell in row.cells)

    def map(self, read: Callable[[Row, int], object]) -> Floats:
        return np.array([[read(row, i) for i in range(len(row.cells))] for row in self.rows])


def read(sheet: Sheet, options: Options) -> Reading:
    found, table = payoffs(sheet, options)
    return one_matrix(table, "one matrix", found.doubts, found.actions)


def payoffs(sheet: Sheet, options: Options) -> tuple[Rectangle, Floats]:
    found = find(sheet.rows, options)
    try:
        return found, found.map(sheet.with_decimal_of(found.texts()).number)
    except InputError as error:
        edges = found.rows[0].cells, [row.cells[0] for row in found.rows]
        if all(any(map(cells.is_number, edge)) for edge in edges):
            raise
        raise InputError(f"{error} If it is a label, {_ASK}.") from None


def find(rows: list[Row], options: Options, kind: Kind = NUMBERS) -> Rectangle:
    header, row_labels, doubts = options.header, options.row_labels, list[str]()
    rows = _without_titles(_without_side_title(rows, kind), header, kind)
    if header is None:
        header = _has_header(rows, row_labels, kind, doubts)
    body = rows[1:] if header else rows
    if not body:
        raise InputError("has no payoffs; give it a row of numbers for each of agent 1's actions.")
    width = len(body[0].cells)
    for row in body:
        row.require_width(width)
    names = _names(rows[0], body[0], kind) if header else []
    if row_labels is None:
        row_labels = _has_row_labels(names, body, kind, doubts)
        if label := next(filter(_TOTAL.fullmatch, [body[-1].cells[0], *names[-1:]]), None):
            raise InputError(f"{label!r} looks like a sum, not an action; delete it, or {_ASK}.")
    start = 1 if row_labels else 0
    if not (count := width - start):
        raise InputError("has labels and no payoffs; check its separator, or row_labels.")
    if header and len(names) != count:
        rows[0].require_width(width)
    limits.check_size("the payoffs", len(body), count)
    row_names = [row.cells[0] for row in body] if row_labels else []
    return Rectangle([row.cut(start) for row in body], row_names, names[-count:], doubts)


def _without_side_title(rows: list[Row], kind: Kind) -> list[Row]:
    """Drop a column that only names agent 1, to the left of its actions."""
    last, titles = rows[-1].cells, {row.cells[0] for row in rows} - {""}
    if len(last) > 2 and len(titles) == 1 and last[1] and cells.is_label(last[1]):
        return [row.cut(1) for row in rows if any(row.cells[1:])]
    return rows


def _without_titles(rows: list[Row], header: bool | None, kind: Kind) -> list[Row]:
    """Drop the lines of text above the header, or above the payoffs if there is none."""
    wide = len(rows[-1].cells) > 1
    for i, row in enumerate(rows[:-1]):
        first, *others = row.cells
        alone = wide and not any(others) and not kind.is_payoff(first)
        followed = all(kind.is_label(cell) or not cell for cell in row.cells) and (
            header is False or _is_header(rows[i + 1].cells, kind)
        )
        if not alone and not followed:
            return rows[i:]
    return rows[-1:]


def _names(header: Row, first: Row, kind: Kind) -> list[str]:
    """Return a header's names. A workbook pads a header that has no cell above the row labels."""
    is_padded = header.cells[0] and kind.is_label(first.cells[0]) and not header.cells[-1]
    return header.cells[:-1] if is_padded else header.cells


def _has_header(rows: list[Row], row_labels: bool | None, kind: Kind, doubts: list[str]) -> bool:
    corner, *others = rows[0].cells
    if _is_header(_names(rows[0], rows[-1], kind), kind):
        return True
    if len(rows) == 1:
        return False
    below = [row.cells[0] for row in rows[1:]]
    if rows[0].is_underlined:
        if _is_numbered_header(rows[0].cells, below, kind):
            return True
        if all(rows[0].cells):
            doubts.append(f"the row above the rule was read as payoffs; if it is labels, {_ASK}.")
            return False
    if not kind.is_payoff(corner) and counts_up(others) and row_labels is not False:
        if counts_up(below) or (not corner and all(map(kind.is_label, below))):
            return True
        if corner and len(others) > 1:
            raise InputError(f"{rows[0].where(1)}: these numbers may be labels; {_ASK}.")
    if not corner:
        raise InputError(f"{rows[0].where(0)}: the cell is empty. If it heads labels, {_ASK}.")
    if others and counts_up(rows[0].cells, 0) and len(below) + len(others) > 2:
        doubts.append(f"the first row, 0, 1, ..., was read as payoffs; if not, {_ASK}.")
    # Payoffs often start 1, 2, so the shape must agree, and the next row must not count on.
    is_numbered = others and counts_up(rows[0].cells, 1) and len(below) > 1
    is_likely = len(below) == len(others) + 1 or len(others) > 2
    if is_numbered and is_likely and not counts_up(rows[1].cells, len(others) + 2):
        doubts.append(f"the first row, 1, 2, ..., was read as payoffs; if not, {_ASK}.")
    return False


def _is_numbered_header(texts: list[str], below: list[str], kind: Kind) -> bool:
    """Tell whether underlined numbers are labels. Some people put a row of payoffs there."""
    corner, *others = texts
    if kind.is_payoff(corner):
        return counts_up(texts) and len(below) > 1 and len(below) + 1 != len(texts)
    return all(others) and (not corner or counts_up(others) or not any(map(kind.is_label, below)))


def _is_header(texts: list[str], kind: Kind) -> bool:
    corner, *others = texts
    if not corner:  # an empty corner announces labels, however they are spelt
        return all(others) and not any(map(kind.is_payoff, others))
    return all(map(kind.is_label, texts))


def _has_row_labels(names: list[str], body: list[Row], kind: Kind, doubts: list[str]) -> bool:
    firsts, width = [row.cells[0] for row in body], len(body[0].cells)
    if width == 1 or all(map(kind.is_label, firsts)):
        return width > 1
    if names and (not names[0] or (counts_up(names[1:]) and not counts_up(names))):
        return True
    if firsts == names[1:] and kind.is_label(names[0]):
        return True
    if len(names) == width - 1:  # as R writes it, with no cell above the labels
        return not any(map(kind.is_payoff, firsts)) or counts_up(firsts)
    if names and counts_up(firsts) and len(body) == width - 1 > 1:
        doubts.append(f"the first column was read as payoffs; if not, {_ASK}.")
    return False
