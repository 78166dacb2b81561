"""One matrix: agent 1's payoffs, with or without a title, a header and row labels."""

from hetjax.checks import InputError
from hetjax.formats.options import Options
from hetjax.formats.sheets import cells, margins
from hetjax.formats.sheets.margins import Rectangle
from hetjax.formats.sheets.reading import Reading
from hetjax.formats.sheets.sheet import Sheet
from hetjax.games.build import matrix_game
from hetjax.numerics.arrays import Floats


def read(sheet: Sheet, options: Options) -> Reading:
    found, table = payoffs(sheet, options)
    game = matrix_game(table, actions=found.actions)
    return Reading(game, found.doubts, "one matrix", is_one_matrix=True)


def payoffs(sheet: Sheet, options: Options) -> tuple[Rectangle, Floats]:
    found = margins.find(sheet.rows, options)
    try:
        return found, found.map(sheet.with_mark_of(found.texts()).number)
    except InputError as error:
        edges = found.rows[0].cells, [row.cells[0] for row in found.rows]
        if all(any(map(cells.is_number, edge)) for edge in edges):
            raise
        raise InputError(f"{error} If it is a label, {margins.ASK}.") from None
