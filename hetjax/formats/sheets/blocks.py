"""A block of payoffs for agent 1 and perhaps one for agent 2, perhaps under their size."""

import itertools

import numpy as np

from hetjax.checks import InputError
from hetjax.formats.options import Options
from hetjax.formats.sheets import cells, matrix, seats, win_rates
from hetjax.formats.sheets.matrix import Rectangle
from hetjax.formats.sheets.reading import SURE, Fit, Reading, Strength
from hetjax.formats.sheets.sheet import Row, Sheet, filled
from hetjax.games.build import matrix_game
from hetjax.numerics.arrays import Floats

_TALL = "all rows are agent 1's actions"
_TWO = "the lower block is agent 2's payoffs"


def fit(sheet: Sheet, options: Options) -> Fit | None:
    size, rows = _size_line(sheet.rows)
    if size:
        return _fit_under_size_line(sheet, size, rows)
    blocks = _blocks(rows)
    if len(blocks) != 2:
        halves = _halves(rows)
        is_mirrored = len(blocks) == 1 and len(halves[1]) > 1 and _cancel(*halves)
        return Fit(Strength.FAINT, _TWO, _TALL) if is_mirrored else None
    first, second = ([row for row in block if _has_payoffs(row)] for block in blocks)
    is_one_block = blocks[1] == second and len(first[-1].cells) == len(second[0].cells)
    if not is_one_block or first[0].line == second[0].line or not second[0].cells[0]:
        return SURE
    if len(first) != len(second) or len(first) == 1 or _are_labelled_apart(first, second):
        return None
    return SURE if _cancel(first, second) else Fit(Strength.EVEN, _TWO, _TALL)


def read(sheet: Sheet, options: Options) -> Reading:
    size, rows = _size_line(sheet.rows, insist=True)
    blocks = _blocks(rows)
    count = sum(map(_has_payoffs, rows))
    if size and count == size[0]:
        blocks = [rows]
    elif len(blocks) != 2 and (not size or count == 2 * size[0]):
        blocks = _halves(rows)
    if len(blocks) > 2 or not all(blocks):
        raise InputError("does not divide into two blocks; put one empty line between them.")
    titles = [" ".join(block[0].cells) for block in blocks]
    if len(blocks) == 2 and seats.are_swapped(*titles) and not _has_payoffs(blocks[0][0]):
        blocks.reverse()
    blocks = [block[1:] if _is_title(block[0]) else block for block in blocks]
    (found, first), *others = (_payoffs(sheet.with_rows(block), options) for block in blocks)
    if size and first.shape != size:
        raise InputError(
            f"announces {size[0]} × {size[1]} payoffs, and has {len(first)} × {first.shape[1]}; "
            "mend its first line."
        )
    doubts = [] if size else list(found.doubts)
    second = _aligned(found, first, *others[0], doubts) if others else None
    description = "two blocks" if others else "one block"
    if size:
        description += " under a size line"
    game = matrix_game(first, second, actions=found.actions)
    return Reading(game, doubts, description, is_one_matrix=not others)


def _size_line(rows: list[Row], insist: bool = False) -> tuple[tuple[int, int] | None, list[Row]]:
    """Return the size that the first numbers announce, if they may be one, and the rows below."""
    top = next((i for i, row in enumerate(rows) if _has_payoffs(row)), 0)
    texts, below = filled(rows[top].cells), rows[top + 1 :]
    if len(texts) != 2 or not all(x.isascii() and x.isdigit() and len(x) < 9 for x in texts):
        return None, rows
    height, width = map(int, texts)
    if not (below and height and width):
        return None, rows
    found = len(filled(below[-1].cells))
    is_as_announced = found == width and sum(map(_has_payoffs, below)) in (height, 2 * height)
    # Set off from the rest, it is a size line even if it is wrong, and that is then reported.
    is_set_off = below[0].follows_gap and len(below) > 1 and not _is_double_spaced(below)
    is_set_off &= found != 2 or insist
    return ((height, width), below) if is_as_announced or is_set_off else (None, rows)


def _fit_under_size_line(sheet: Sheet, size: tuple[int, int], rows: list[Row]) -> Fit | None:
    if size[1] != 2 or len(filled(rows[-1].cells)) != 2 or not all(map(_has_payoffs, rows)):
        return SURE
    if size[0] == 1:
        is_zero_sum = len(rows) == 2 and _cancel(rows[:1], rows[1:])
        return SURE if is_zero_sum and rows[0].follows_gap else None
    if any(row.follows_gap for row in rows) and not _is_double_spaced(rows):
        return SURE
    # Programs that write a size line separate by spaces.
    is_faint = sheet.separator in (",", ";") and not _cancel(*_halves(rows))
    return Fit(Strength.FAINT if is_faint else Strength.EVEN, "the first line is a size", _TALL)


def _blocks(rows: list[Row]) -> list[list[Row]]:
    """Divide rows at an empty column, or where text follows payoffs, or else at gaps."""
    if (column := _empty_column(rows)) is not None:
        sides = [row.cut(0, column) for row in rows], [row.cut(column + 1) for row in rows]
        return [[row for row in side if any(row.cells)] for side in sides]
    blocks = _divided(rows, at_gaps=False)
    if len(blocks) == 1 and not _is_double_spaced(rows):
        blocks = _divided(rows, at_gaps=True)
    return blocks if any(map(_has_payoffs, blocks[-1])) else [rows]


def _divided(rows: list[Row], at_gaps: bool) -> list[list[Row]]:
    blocks = [rows[:1]]
    for above, row in itertools.pairwise(rows):
        if (row.follows_gap if at_gaps else not _has_payoffs(row)) and _has_payoffs(above):
            blocks.append([])
        blocks[-1].append(row)
    return blocks


def _empty_column(rows: list[Row]) -> int | None:
    last = rows[-1].cells
    column = next((i for i in range(1, len(last) - 1) if not last[i]), None)
    if column is None or len(rows) < 2 or any(any(row.cells[column : column + 1]) for row in rows):
        return None
    sides = last[:column], last[column:]
    return column if all(any(map(cells.is_value, side)) for side in sides) else None


def _halves(rows: list[Row]) -> list[list[Row]]:
    top = next((i for i, row in enumerate(rows) if _has_payoffs(row)), 0)
    middle = top + (len(rows) - top) // 2
    return [rows[:middle], rows[middle:]]


def _has_payoffs(row: Row) -> bool:
    return any(map(cells.is_value, filled(row.cells)[-2:])) and not _is_title(row)


def _is_title(row: Row) -> bool:
    """Spaces split `Player 2` into a word and a number."""
    return len(row.cells) == 2 and row.cells[0].lower() in ("player", "agent")


def _is_double_spaced(rows: list[Row]) -> bool:
    numbers = list(filter(_has_payoffs, rows))
    return len(numbers) > 1 and all(row.follows_gap for row in numbers[1:])


def _are_labelled_apart(first: list[Row], second: list[Row]) -> bool:
    return any(
        a.cells[0] != b.cells[0] and cells.is_label(b.cells[0])
        for a, b in zip(first, second, strict=True)
    )


def _cancel(first: list[Row], second: list[Row]) -> bool:
    """Tell whether one block is the negative of the other, and not all 0."""
    first = list(filter(_has_payoffs, first))
    if [len(row.cells) for row in first] != [len(row.cells) for row in second]:
        return False
    ours, theirs = ((x for row in block for x in row.cells) for block in (first, second))
    is_paid = False
    for own, other in zip(ours, theirs, strict=True):
        a, b = map(cells.read_by_own_mark, (own, other))
        cancels = own == other if a is None or b is None else a == -b
        if not cancels:
            return False
        is_paid |= bool(a)
    return is_paid


def _payoffs(sheet: Sheet, options: Options) -> tuple[Rectangle, Floats]:
    return (win_rates if win_rates.fit(sheet, options) else matrix).payoffs(sheet, options)


def _aligned(
    found: Rectangle, first: Floats, other: Rectangle, second: Floats, doubts: list[str]
) -> Floats:
    """Return agent 2's block with agent 1's actions down its side, in the first block's order."""
    ours, theirs = (
        [[x.casefold() for x in own] for own in r.actions or ()] for r in (found, other)
    )
    if ours and theirs and ours != theirs:
        if any(len(set(own)) < len(own) for own in ours):
            raise InputError("has two blocks whose labels repeat; put both in the same order.")
        for table, names in ((second, theirs), (second.T, theirs[::-1])):
            if list(map(sorted, names)) == list(map(sorted, ours)):
                positions = [{name: i for i, name in enumerate(x)} for x in names]
                return table[np.ix_(*([positions[i][x] for x in ours[i]] for i in (0, 1)))]
        raise InputError("has two blocks with different labels; give both the same actions.")
    if second.shape not in (first.shape, first.T.shape):
        raise InputError(
            f"has blocks of {len(first)} × {first.shape[1]} and of {len(second)} × "
            f"{second.shape[1]} payoffs; give both agents' the same size."
        )
    if second.shape != first.shape:
        return second.T
    if np.array_equal(second.T, -first) and not np.array_equal(second, -first):
        doubts.append(
            "the second block's rows were read as agent 1's actions, which makes the game "
            "general-sum; if they are agent 2's, transpose that block or delete it."
        )
    return second
