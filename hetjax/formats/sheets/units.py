"""A second line of text under a sheet's header, such as the columns' units."""

import dataclasses

from hetjax.formats.options import Options
from hetjax.formats.sheets import cells
from hetjax.formats.sheets.sheet import Row, Sheet


def dropped(sheet: Sheet, options: Options) -> Sheet:
    """Drop a line of units. Where two lines could each be the header, say which was taken."""
    rows = sheet.rows
    top = next((i for i, row in enumerate(rows) if any(map(cells.is_value_or_pair, row.cells))), 0)
    if top < 2 or options.header is False:
        return sheet
    upper, lower = rows[top - 2 : top]
    is_whole = len(upper.cells) == len(rows[-1].cells) > 1 and any(lower.cells[1:])
    if not is_whole or not _are_names(upper) or len(lower.cells) != len(upper.cells):
        return sheet
    if _has_spoilt_payoffs(lower, rows[top:]):
        return sheet
    is_bracketed = all(x[0] + x[-1] in ("()", "[]") for x in lower.cells if x)
    if _are_names(lower) and not is_bracketed:
        if lower.follows_gap:
            return sheet
        doubt = f"line {lower.line} was read as the header, and line {upper.line} as a title"
    else:
        sheet = dataclasses.replace(sheet, rows=rows[: top - 1] + rows[top:])
        if is_bracketed or not lower.cells[0]:
            return sheet
        doubt = f"line {lower.line} has no numbers, and was skipped as a line of units"
    doubt += "; delete the line that is neither the header nor payoffs."
    return dataclasses.replace(sheet, doubts=[*sheet.doubts, doubt])


def _has_spoilt_payoffs(row: Row, body: list[Row]) -> bool:
    """Tell whether a row is an action with missing payoffs, which the layout will report."""
    first, *others = row.cells
    is_action = any(first == below.cells[0] for below in body)
    return bool(first) and (is_action or not all(map(cells.is_label, others)))


def _are_names(row: Row) -> bool:
    """Tell whether every column, except perhaps the first, has a name of its own."""
    return all(row.cells[1:]) and len(set(row.cells)) == len(row.cells)
