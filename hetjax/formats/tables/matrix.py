"""Agent 1's payoff matrix from a spreadsheet, with or without a title, a header and row labels."""

import re
import warnings

from hetjax.checks import InputError
from hetjax.formats import limits
from hetjax.formats.tables.sheet import Row, Sheet, is_number
from hetjax.games.build import matrix_game
from hetjax.games.game import Game

# A number that went wrong must be an error. Taken for a label, it would drop a row in silence.
_SPOILT_NUMBER = re.compile(
    r"[-+−–(.,$€£'\s]*+(?:\d.*+|nan|inf|infinity|∞|n/?a|null|none|\?*+)|#[A-Z/0#]++[!?]?+",
    re.IGNORECASE | re.DOTALL,
)
_TOTAL = re.compile(r"((grand )?totals?|sum|average|mean):?", re.IGNORECASE)
_ASK = "say header=true or false and row_labels=true or false (or --header, --row-labels)"


def read(sheet: Sheet, header: bool | None, row_labels: bool | None) -> Game:
    rows = _without_titles(sheet.rows, header)
    if header is None:
        header = _has_header(sheet, rows, row_labels)
    body = rows[header:]
    if not body:
        raise InputError("has no payoffs; give it a row of numbers for each of agent 1's actions.")
    width = len(body[0].cells)
    for row in body:
        sheet.require_width(row, width)
    names = rows[0].cells if header else []
    if row_labels is None:
        row_labels = _has_row_labels(names, body)
        for label in filter(_TOTAL.fullmatch, [body[-1].cells[0], *names[-1:]]):
            raise InputError(f"{label!r} looks like a sum, not an action; delete it, or {_ASK}.")
    columns = range(row_labels, width)
    if header and len(names) != len(columns):
        sheet.require_width(rows[0], width)
    limits.check_size("the payoffs", len(body), len(columns))

    sheet.settle_decimal_mark(row.cells[column] for row in body for column in columns)
    payoffs = [[sheet.number(row, column) for column in columns] for row in body]
    actions = (
        [row.cells[0] for row in body] if row_labels else range(len(body)),
        names[-len(columns) :] or range(len(columns)),
    )
    return matrix_game(payoffs, actions=actions if header or row_labels else None)


def _without_titles(rows: list[Row], header: bool | None) -> list[Row]:
    """Drop the lines of text above the header, or above the numbers if there is none."""
    wide = len(rows[-1].cells) > 1
    for i, row in enumerate(rows[:-1]):
        first, *others = row.cells
        alone = wide and not any(others) and not is_number(first)
        followed = all(_is_label(cell) or not cell for cell in row.cells) and (
            header is False or _is_header(rows[i + 1])
        )
        if not alone and not followed:
            return rows[i:]
    return rows[-1:]


def _has_header(sheet: Sheet, rows: list[Row], row_labels: bool | None) -> bool:
    corner, *others = rows[0].cells
    if _is_header(rows[0]):
        return True
    if len(rows) == 1:
        return False
    below = [row.cells[0] for row in rows[1:]]
    if not is_number(corner) and _counts_up(others) and row_labels is not False:
        if _counts_up(below) or (not corner and all(map(_is_label, below))):
            return True
        if corner and len(others) > 1:
            raise InputError(f"{sheet.place(rows[0], 1)}: these numbers may be labels; {_ASK}.")
    if not corner:
        raise InputError(
            f"{sheet.place(rows[0], 0)}: the cell is empty. If it heads labels, {_ASK}."
        )
    if _counts_up(rows[0].cells, 0) and len(below) == len(rows[0].cells) > 1:
        warnings.warn(
            f"the first row, 0, 1, ..., was read as payoffs; if not, {_ASK}.", stacklevel=2
        )
    return False


def _is_header(row: Row) -> bool:
    corner, *others = row.cells
    if not corner:  # an empty corner announces labels, however they are spelt
        return all(others) and not any(map(is_number, others))
    return all(map(_is_label, row.cells))


def _has_row_labels(names: list[str], body: list[Row]) -> bool:
    firsts, width = [row.cells[0] for row in body], len(body[0].cells)
    if width == 1 or all(map(_is_label, firsts)):
        return width > 1
    if names and (not names[0] or _counts_up(names[1:])):
        return True
    if len(names) == width - 1:  # as R writes it, with no cell above the labels
        return not any(map(is_number, firsts)) or _counts_up(firsts)
    if names and _counts_up(firsts) and len(body) == width - 1 > 1:
        warnings.warn(f"the first column was read as payoffs; if not, {_ASK}.", stacklevel=2)
    return False


def _is_label(cell: str) -> bool:
    return not is_number(cell) and not _SPOILT_NUMBER.fullmatch(cell)


def _counts_up(cells: list[str], *starts: int) -> bool:
    """Tell whether cells are 0, 1, 2, ... or 1, 2, 3, ..., as programs number rows and columns."""
    return bool(cells) and any(
        cells == [str(i) for i in range(start, start + len(cells))] for start in starts or (0, 1)
    )
