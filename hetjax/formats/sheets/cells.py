"""What one cell's text can be: a number, a percentage, a pair of payoffs or a label."""

import re
from collections.abc import Sequence
from decimal import Decimal

from hetjax.formats import text

Labels = Sequence[str]

#: For each decimal mark: a number whose thousands are grouped by the other mark, or by spaces.
_GROUPED = {
    mark: re.compile(
        rf"[-+−]?[1-9]\d{{0,2}}(?:[{other}'’ \u00a0\u202f]\d{{3}})++(?:[{mark}]\d*+)?+"
    )
    for mark, other in (".,", ",.")
}
# A mistyped number must be an error. If it were taken for a label, a row would be lost in silence.
_SPOILT = re.compile(
    r"[-+−–(\[.,$€£'\s]*+(?:\d.*+|nan|inf|infinity|∞|n/?a|null|none|\?*+)|#[A-Z/0#]++[!?]?+",
    re.IGNORECASE | re.DOTALL,
)
_ALLOCATION = re.compile(r"\d++(?:[|;_]\d++)++")  # as Blotto's actions are named: 4|0
_NUMPY_SCALAR = re.compile(r"np\.(?:float|int)\d\d\(([^()]*+)\)")
_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_LONGEST_PAIR = 200


def read(cell: str, mark: str) -> float | None:
    """Read a number with the given decimal mark; None if the cell is no such number."""
    if len(cell) > 4 and _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^-+−\d{mark}]", "", cell)
    return None if mark == "," and "." in cell else text.to_number(cell.replace(mark, "."))


def read_by_own_mark(cell: str) -> float | None:
    """Read a number before the sheet's decimal mark is known. A comma is taken for that mark."""
    return read(cell, "," if "," in cell else ".")


def is_number(cell: str) -> bool:
    return read(cell, ".") is not None or read(cell, ",") is not None


def is_percentage(cell: str) -> bool:
    return cell.endswith("%") and is_number(cell[:-1].rstrip())


def is_value(cell: str) -> bool:
    return is_number(cell) or is_percentage(cell)


def is_label(cell: str) -> bool:
    return not is_number(cell) and (
        not _SPOILT.fullmatch(cell) or bool(_ALLOCATION.fullmatch(cell))
    )


def pair(cell: str) -> tuple[str, str] | None:
    """Split a cell into the texts of two numbers, if it is written as a pair."""
    if not 2 < len(cell) <= _LONGEST_PAIR:
        return None
    dividers = [";", ", ", ",", None]
    if _BRACKETS.get(cell[0]) == cell[-1]:
        cell, dividers = _NUMPY_SCALAR.sub(r"\1", cell[1:-1]), [*dividers, "|"]
    for divider in dividers:
        if len(halves := cell.split(divider)) == 2 and all(is_number(x.strip()) for x in halves):
            return halves[0].strip(), halves[1].strip()
    return None


def is_pair(cell: str) -> bool:
    return pair(cell) is not None


def is_value_or_pair(cell: str) -> bool:
    return is_value(cell) or is_pair(cell)


def counts_up(cells: list[str], *starts: int) -> bool:
    """Tell whether cells are 0, 1, 2, ... or 1, 2, 3, ..., as programs number rows and columns."""
    return bool(cells) and any(
        cells == [str(i) for i in range(start, start + len(cells))] for start in starts or (0, 1)
    )


def are_numbering(labels: Labels) -> bool:
    """Tell whether labels are absent, or only numbers."""
    return all(map(str.isdecimal, labels))


def spelt(number: float, mark: str = ".") -> str:
    """Write a number so that it reads back the same, and a whole one as it would be in a label."""
    return repr(float(number)).removesuffix(".0").replace(".", mark)


def shifted(number: float, places: int) -> float:
    """Move the decimal point, so that 33.3% is the float nearest to 0.333."""
    return float(Decimal(repr(number)).scaleb(places))
