"""A matrix game that remembers its last plays."""

from __future__ import annotations

import itertools

import numpy as np

from hetjax import checks
from hetjax.checks import InputError
from hetjax.games.build import sparse_game
from hetjax.games.game import Game, check_game

_MOST_ENTRIES = 2**26


def repeated_game(game: Game, memory: int = 1, *, discount: float) -> Game:
    """Repeat a matrix game, with its last plays as the state. The first state is uniform.

    With `memory=1` the state is the last play, `a1 * A2 + a2`, where agent 2 has `A2` actions.
    With a longer memory each play is one digit of the state, in base `A1 * A2`, and the latest
    play is the last digit. If the actions have labels, the states get labels too.

    >>> import hetjax as hj
    >>> repeated_game(hj.games.rock_paper_scissors(), discount=0.9).shape
    (9, 3, 3)
    """
    states, rows, columns = check_game(game).shape
    if states > 1:
        raise InputError(f"game has {states:,} states; give a matrix game, which has one.")
    memory, plays = checks.whole("memory", memory, 0, 64), rows * columns
    outcomes = game.probabilities.shape[-1]
    if plays ** (memory + 1) * outcomes > _MOST_ENTRIES:
        raise InputError(
            f"memory is {memory}, which makes {float(plays) ** memory:.3g} states of {plays:,} "
            "pairs of actions; give a shorter memory."
        )
    count = plays**memory

    def in_every_state(table: np.ndarray) -> np.ndarray:
        return np.broadcast_to(table, (count, *table.shape[1:]))

    chances = in_every_state(game.probabilities)
    following = np.arange(count * plays).reshape(count, rows, columns, 1) % count
    first, second = map(in_every_state, game.outcome_rewards or (game.rewards, game.column_rewards))
    is_possible = np.ones(1, bool)
    for _ in range(memory):
        is_possible = np.outer(is_possible, game.playable).ravel()
    return sparse_game(
        first,
        np.broadcast_to(following, chances.shape),
        chances,
        discount,
        column_rewards=second,
        legal=(in_every_state(game.legal[0]), in_every_state(game.legal[1])),
        start=is_possible / is_possible.sum(),
        states=_histories(game, memory),
        actions=game.labels.actions,
        name=game.labels.name,
    )


def _histories(game: Game, memory: int) -> list[str] | None:
    if not (game.labels.actions and memory):
        return None
    plays = [f"{a}, {b}" for a, b in itertools.product(*game.labels.actions)]
    histories = list(map("; ".join, itertools.product(plays, repeat=memory)))
    return histories if len(set(histories)) == len(histories) else None
