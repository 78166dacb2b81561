"""A tournament's sheet: win rates or margins, in percent or with nothing for self-play."""

import re

import numpy as np

from hetjax.checks import InputError
from hetjax.formats import square
from hetjax.formats.options import Options, option
from hetjax.formats.sheets import cells, matrix
from hetjax.formats.sheets.matrix import Rectangle
from hetjax.formats.sheets.reading import SURE, Actions, Fit, Reading, one_matrix
from hetjax.formats.sheets.sheet import Row, Sheet
from hetjax.numerics.arrays import Floats

_BLANK = re.compile(r"[-−–—x×*./\\]{0,3}+|nan|n/?a|none|null", re.IGNORECASE)
# This replaces a blank while the labels are found. It reads as a number or a percentage.
_STAND_IN = "-0e-0"
_PERCENTAGES = matrix.Kind(
    lambda cell: cells.is_percentage(cell) or cell == _STAND_IN,
    lambda cell: cell.isdecimal() or cells.is_label(cell),
)


def fit(sheet: Sheet, options: Options) -> Fit | None:
    return SURE if _is_in_percent(sheet) or _with_stand_ins(sheet.rows, options) else None


def read(sheet: Sheet, options: Options) -> Reading:
    found, table = payoffs(sheet, options)
    return one_matrix(table, "a win-rate table", found.doubts, found.actions)


def payoffs(sheet: Sheet, options: Options) -> tuple[Rectangle, Floats]:
    in_percent = _is_in_percent(sheet)
    rows = _with_stand_ins(sheet.rows, options) or sheet.rows
    found = matrix.find(rows, options, _PERCENTAGES if in_percent else matrix.NUMBERS)
    sheet = sheet.with_decimal_of(found.texts())

    def rate(row: Row, column: int) -> float:
        if (cell := row.cells[column]) == _STAND_IN:
            return np.nan
        if in_percent and cells.is_number(cell) and sheet.number(row, column):
            raise InputError(f"{row.where(column)}: {cell!r} lacks the % that others have; add it.")
        return sheet.value(row, column) if in_percent else sheet.number(row, column)

    table = found.map(rate)
    return found, with_diagonal(table, found.actions, options) if np.isnan(table).any() else table


def is_blank(cell: str) -> bool:
    return bool(_BLANK.fullmatch(cell))


def with_diagonal(table: Floats, actions: Actions | None, options: Options) -> Floats:
    """Fill in self-play, which is NaN: as the user says, or as the table's symmetry implies."""
    size = len(table)
    ordered = table[:, square.order_of_columns(actions, size)] if table.shape[1] == size else None
    if ordered is None or (np.isnan(ordered) != np.eye(size)).any():
        raise InputError("has empty cells other than self-play; give each of those a payoff.")
    diagonal = _half_sum(ordered) if options.diagonal is None else options.diagonal
    return np.where(np.isnan(table), diagonal, table)


@np.errstate(over="ignore", invalid="ignore")
def _half_sum(table: Floats) -> float:
    if (total := square.sum_of_opposites(table)) is not None:
        return total / 2
    sums = (table + table.T)[np.triu_indices(len(table), 1)]
    raise InputError(
        "has nothing on its diagonal, and no symmetry that implies it: opposite cells add up to "
        f"between {sums.min():g} and {sums.max():g}. Give the payoff of self-play, as in "
        f"{option('diagonal', 0.5)}."
    )


def _is_in_percent(sheet: Sheet) -> bool:
    last = next((x for x in sheet.rows[-1].cells[::-1] if not is_blank(x) and x != "0"), "")
    return cells.is_percentage(last) and (
        last != sheet.rows[-1].cells[0] or len(sheet.rows[-1].cells) <= 2
    )


def _with_stand_ins(rows: list[Row], options: Options) -> list[Row] | None:
    """Mark the diagonal, if the sheet ends in a square with one blank in each row and column."""
    width = max(len(row.cells) for row in rows[-2:])
    if width < 2 or len(rows) < max(width - 1, 2):
        return None
    # A last cell that is empty often loses its separator.
    rows = [*rows[:-1], rows[-1]._replace(cells=[*rows[-1].cells, ""][:width])]
    size = width if _has_no_labels(rows, width, options) else width - 1
    marked, columns = rows[:-size], set()
    for row in rows[-size:]:
        blanks = [i for i, x in enumerate(row.cells) if i >= width - size and is_blank(x)]
        if len(blanks) != 1:
            return None
        columns.add(blank := blanks[0])
        marked.append(row._replace(cells=[*row.cells[:blank], _STAND_IN, *row.cells[blank + 1 :]]))
    return marked if len(columns) == size > 1 else None


def _has_no_labels(rows: list[Row], width: int, options: Options) -> bool:
    """Tell whether the square fills the width. Then its first blank looks like an empty corner."""
    if len(rows) < width or options.row_labels is not None:
        return len(rows) >= width and not options.row_labels
    corner, *across = rows[-width].cells
    down = [row.cells[0] for row in rows[1 - width :]]
    is_numbered = cells.counts_up(across) and across == down and width > 2
    return is_blank(corner) and all(map(cells.is_value, across + down)) and not is_numbered
