"""What each layout's module returns: how well a sheet fits it, and the game in that sheet."""

import enum
from collections.abc import Sequence
from typing import NamedTuple

from hetjax.games.build import matrix_game
from hetjax.games.game import AnyGame
from hetjax.numerics.arrays import Floats

Actions = tuple[list[str], list[str]]  # each agent's labels


class Strength(enum.Enum):
    """How a layout compares with one plain matrix, which nearly any sheet of numbers can be."""

    SURE = enum.auto()  # the sheet is read in this layout
    EVEN = enum.auto()  # the user must choose
    FAINT = enum.auto()  # the sheet is read as a matrix, with a warning


class Fit(NamedTuple):
    strength: Strength
    as_this: str = ""  # the two readings in words, unless it is sure
    as_matrix: str = ""


SURE = Fit(Strength.SURE)


class Reading(NamedTuple):
    game: AnyGame
    doubts: Sequence[str] = ()  # for warnings
    description: str = ""  # of the layout, for messages
    #: Each agent's labels, `[s][a]`, if they differ by state and so are not in the game.
    actions_by_state: Sequence[Sequence[Sequence[str]]] | None = None
    layout: str = ""  # the value of the option `layout` that gives this reading, if there is one
    is_one_matrix: bool = False  # whether the file leaves agent 2's payoffs open


def one_matrix(
    payoffs: Floats, description: str, doubts: Sequence[str] = (), actions: Actions | None = None
) -> Reading:
    game = matrix_game(payoffs, actions=actions)
    return Reading(game, doubts, description, layout="matrix", is_one_matrix=True)
