"""Tables in which both agents have the same actions: self-play, and symmetry."""

from collections.abc import Sequence

import numpy as np

from hetjax.checks import InputError
from hetjax.games.build import matrix_game
from hetjax.games.game import Game
from hetjax.numerics import precision
from hetjax.numerics.arrays import Flags, Floats


def order_of_columns(actions: Sequence[Sequence[str]] | None, size: int) -> list[int]:
    """Return the column of each row's action: by label if the labels match, else by position."""
    if not actions or len(set(actions[0]) & set(actions[1])) != size:
        return list(range(size))
    numbers = {label: i for i, label in enumerate(actions[1])}
    return [numbers[label] for label in actions[0]]


@np.errstate(over="ignore", invalid="ignore")
def sum_of_opposites(table: Floats) -> float | None:
    """Return what the two sides of a match always add up to; None if that varies."""
    above = np.triu_indices(len(table), 1)
    sides = np.stack([table[above], table.T[above]])
    sums = sides.sum(0)
    if not np.ptp(sums) <= abs(sides).max() / 2:  # no rounding is this coarse
        return None
    # Rates are published with few digits, and the two sides are rounded each by itself.
    place = precision.last_place(sides)[sides != 0].min(initial=1)
    slack = (precision.rounding(sides) + precision.FULL * abs(sides)).sum(0)
    slack += 1.001 * place * (place <= abs(sides).max() / 50)
    # A 2 × 2 table has only one match, so its sum shows symmetry only if it is 0, 1 or 100.
    totals = [0, 1, 100, np.median(sums)] if len(table) > 2 else [0, 1, 100]
    return next((float(x) for x in totals if (abs(sums - x) <= slack).all()), None)


def self_play(game: Game) -> Flags | None:
    """Mark the cells of a matrix game in which an action meets itself; None if it is not square."""
    states, rows, columns = game.shape
    if states > 1 or rows != columns:
        return None
    return np.eye(rows, dtype=bool)[order_of_columns(game.labels.actions, rows)]


def with_self_play(game: Game, payoff: float) -> Game:
    """Replace the diagonal of one matrix, unless it holds payoffs and not just a filler."""
    if (diagonal := self_play(game)) is None:
        return game
    table = game.rewards[0]
    is_tournament = len(table) > 2 and sum_of_opposites(table[:, diagonal.argmax(1)]) is not None
    if table[diagonal].any() and not is_tournament:
        return game
    return _with_payoffs(game, np.where(diagonal, payoff, table), None)


def symmetric(game: Game) -> Game:
    """Pay agent 2 what agent 1 would be paid in its place."""
    if (diagonal := self_play(game)) is None:
        raise InputError(
            f"has {game.shape[1]} × {game.shape[2]} payoffs, but a symmetric game is square; "
            "give both agents the same actions, or drop symmetric."
        )
    table = game.rewards[0]
    return _with_payoffs(game, table, table[np.ix_(diagonal.argmax(0), diagonal.argmax(1))].T)


def _with_payoffs(game: Game, first: Floats, second: Floats | None) -> Game:
    labels = game.labels
    return matrix_game(
        first, second, actions=labels.actions, name=labels.name, discount=game.discount
    )
