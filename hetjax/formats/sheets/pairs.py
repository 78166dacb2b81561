"""Both agents' payoffs in each cell: `3,-3`, `(3, -3)` or `[3; -3]`."""

import re

import numpy as np

from hetjax.checks import InputError, brief
from hetjax.formats.options import Options, option
from hetjax.formats.sheets import cells, matrix
from hetjax.formats.sheets.reading import SURE, Fit, Reading, Strength
from hetjax.formats.sheets.sheet import Row, Sheet, filled
from hetjax.games.build import matrix_game

# Nobody writes a payoff as -0 or 05, as the halves of -0,5 and 1,05 would be.
_TWO_INTEGERS = re.compile(r"(0|[-+−]?+[1-9][0-9]{0,15}+),(0|[1-9][0-9]{0,15}+)")
_PAIRS = matrix.Kind(
    cells.is_pair,
    lambda cell: not cells.is_pair(cell) and (cell.isdecimal() or cells.is_label(cell)),
)


def fit(sheet: Sheet, options: Options) -> Fit | None:
    last = sheet.rows[-1].cells[-1]
    if not cells.is_pair(last):
        return None if options.header is False else _fit_of_split_pairs(sheet)
    try:
        numbers = matrix.find(sheet.rows, options)
    except InputError:
        return None if cells.is_number(last) else SURE
    if any(cells.is_pair(x) and not cells.is_number(x) for x in numbers.texts()):
        return SURE
    skipped = numbers.shape[1] if cells.counts_up(numbers.rows[0].cells, 0) else 0
    return _fit_of_commas(list(numbers.texts())[skipped:], sheet)


def read(sheet: Sheet, options: Options) -> Reading:
    rows = sheet.rows if cells.is_pair(sheet.rows[-1].cells[-1]) else _joined(sheet, options)
    found = matrix.find(rows, options, _PAIRS)
    sheet = sheet.with_decimal_of(half for cell in found.texts() for half in cells.pair(cell) or ())

    def both(row: Row, column: int) -> list[float]:
        if not (halves := cells.pair(row.cells[column])):
            raise InputError(
                f"{row.where(column)}: {brief(row.cells[column])} is not a pair of payoffs; "
                "write it as 3,-3 or (3, -3)."
            )
        return [sheet.number(row, column, half) for half in halves]

    game = matrix_game(*np.moveaxis(found.map(both), 2, 0), actions=found.actions)
    doubts = list(found.doubts)
    if min(found.shape) == 1 and not options.layout:
        doubts.append(
            f"{brief(found.rows[0].cells[0])} was read as a pair of payoffs, which leaves an agent "
            f"just one action. If it is a row of a matrix, write its numbers without brackets "
            f"or quotes; if it is a pair, give {option('layout', 'pairs')}."
        )
    return Reading(game, doubts, "a pair of payoffs in each cell")


def _fit_of_commas(texts: list[str], sheet: Sheet) -> Fit | None:
    """Judge cells such as `7,3`, each of which is also one number."""
    matches = [match for cell in texts if (match := _TWO_INTEGERS.fullmatch(cell))]
    if sheet.decimal == "," or len(matches) < max(len(texts), 2):
        return None
    if sheet.decimal == ".":
        return None if all(cells.read(cell, ".") is not None for cell in texts) else SURE
    first, second = np.array([[int(x.replace("−", "-")) for x in m.groups()] for m in matches]).T
    # Semicolons go with decimal commas, and two agents' payoffs are usually of a kind.
    is_lopsided = second.max() > 10 * abs(first).max() or not np.ptp(second)
    if not first.any() or (is_lopsided and sheet.separator == ";"):
        return None
    return Fit(
        Strength.FAINT if is_lopsided or sheet.separator == ";" else Strength.EVEN,
        f"{brief(texts[0])} is a pair of payoffs",
        f"{brief(texts[0])} is one number with a decimal comma",
    )


def _fit_of_split_pairs(sheet: Sheet) -> Fit | None:
    """Judge a header with one name for every two columns."""
    top = _first_of_numbers(sheet.rows)
    width = len(sheet.rows[-1].cells)
    if not 0 < top < len(sheet.rows) or width < 4 or not cells.is_number(sheet.rows[-1].cells[-1]):
        return None
    names = filled(sheet.rows[top - 1].cells[width % 2 :])
    if len(names) == width - width % 2:
        if names[::2] == names[1::2] or names == names[:2] * (width // 2):
            return Fit(Strength.EVEN, "every two columns are a pair", "each column is an action")
        return None
    has_gaps = len(names) == width // 2 * 2 - 1 and all(names[::2]) and not any(names[1::2])
    if has_gaps:
        return SURE
    if len(names) != width // 2 or not all(names):
        return None
    # The words of a title differ in case, and need not be as many as the rows.
    is_square = len(names) == len(sheet.rows) - top and len({x[0].isupper() for x in names}) == 1
    if not sheet.rows[top - 1].cells[0] or (is_square and sheet.separator != " "):
        return SURE
    raise InputError(
        f"line {sheet.rows[top - 1].line} has a name for every two columns. If those are pairs of "
        f"payoffs, give {option('layout', 'pairs')}; if it is a title, {option('header', False)}."
    )


def _joined(sheet: Sheet, options: Options) -> list[Row]:
    """Make a pair of every two columns, as a comma file with bare pairs needs."""
    top = max(_first_of_numbers(sheet.rows), 1 if options.header else 0)
    width = len(sheet.rows[-1].cells)
    label_columns, rows = width % 2, []
    if top:
        header = sheet.rows[top - 1]
        names = filled(header.cells[label_columns:])
        names = names if len(names) == width // 2 else names[::2]
        if len(set(names)) == width // 2:
            rows.append(header._replace(cells=[""] * label_columns + names))
    for row in sheet.rows[top:]:
        row.require_width(width)
        halves = row.cells[label_columns:]
        joined = [f"({a}; {b})" for a, b in zip(halves[::2], halves[1::2], strict=True)]
        rows.append(row._replace(cells=row.cells[:label_columns] + joined))
    if width < 2 or not rows:
        raise InputError("has no pairs of payoffs; write each as 3,-3 or (3, -3).")
    return rows


def _first_of_numbers(rows: list[Row]) -> int:
    return next((i for i, x in enumerate(rows) if any(map(cells.is_number, x.cells))), len(rows))
