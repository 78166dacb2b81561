"""A tournament's table whose diagonal only fills the place of self-play."""

import numpy as np

from hetjax.formats import square
from hetjax.formats.evidence import chance
from hetjax.formats.options import option
from hetjax.formats.sheets import cells
from hetjax.formats.sheets.cells import Labels
from hetjax.numerics.arrays import Floats


def find(table: Floats, actions: tuple[Labels, Labels]) -> str | None:
    if not 1 < len(table) == table.shape[1]:
        return None
    table = table[:, square.order_of_columns(actions, len(table))]
    filler, matches = table[0, 0], table[~np.eye(len(table), dtype=bool)]
    # Where both sides of every match are paid alike, nobody wins.
    if np.ptp(np.diag(table)) or (table == table.T).all():
        return None
    has_same_players = {*actions[0]} == {*actions[1]} and not cells.are_numbering(actions[0])
    total = square.sum_of_opposites(table)
    if total is None:
        if not has_same_players or filler or matches.min() <= 0:
            return None
        return (
            "the diagonal is 0 and all else is above 0, as in a table of wins. If self-play was "
            f"not played, give what it pays, as in {option('diagonal', 0.5)}."
        )
    is_round = total in (1, 100) and not filler and matches.min() > 0
    coincidences = matches.size // 2 + len(table) - 2
    is_telling = chance.of_a_match(table) ** coincidences < chance.UNUSUAL and len(table) > 2
    if np.isclose(filler, total / 2) or not (has_same_players or is_round or is_telling):
        return None
    if len(table) == 2 and not is_round:
        return None
    return (
        f"opposite cells add up to {total:g}, as in a table of wins, but the diagonal is "
        f"{filler:g}. If self-play is a draw, give {option('diagonal', total / 2)}."
    )
