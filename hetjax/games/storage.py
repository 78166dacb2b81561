"""How games are held: dense transitions or successor lists, and several games as one stack."""

import dataclasses
from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from hetjax.games.function import FunctionGame
from hetjax.games.game import AnyGame, Game, Labels, densify
from hetjax.numerics.arrays import Floats

G = TypeVar("G", bound=AnyGame)
Storage = tuple[Floats, NDArray[np.int32] | None]

# With up to this many states, a dense row is as cheap as any list.
_ALWAYS_DENSE = 8


def compact(probabilities: Floats, successors: NDArray[np.int32] | None) -> Storage:
    """Return the probabilities and successors in whichever form makes a stage cheaper."""
    states = len(probabilities)
    if successors is not None:
        if states > max(_ALWAYS_DENSE, successors.shape[-1]):
            return probabilities, successors
        return densify(probabilities, successors), None
    longest = int(np.count_nonzero(probabilities, axis=-1).max())
    if states <= _ALWAYS_DENSE or longest > states // 4:
        return probabilities, None
    possible_first = np.argsort(probabilities == 0, axis=-1, kind="stable")[..., :longest]
    chances = np.take_along_axis(probabilities, possible_first, -1)
    return chances, np.where(chances > 0, possible_first, 0).astype(np.int32)


def with_outcomes(
    probabilities: Floats, successors: NDArray[np.int32] | None, rewards: Sequence[Floats]
) -> tuple[Storage, tuple[Floats, Floats]]:
    """Like `compact`, for a game whose rewards depend on the outcome, `[s, a1, a2, k]`."""
    outcomes = [table if table.ndim == 4 else table[..., None] for table in rewards]
    outcomes = [np.broadcast_to(table, probabilities.shape) for table in outcomes]
    if successors is None:  # lists stay as they are, since two slots may share a successor
        probabilities, successors = compact(probabilities, None)
        if successors is not None:
            outcomes = [np.take_along_axis(table, successors, -1) for table in outcomes]
    first, second = (np.where(probabilities > 0, table, 0) for table in outcomes)
    return (probabilities, successors), (first, second)


def stack(games: Sequence[G]) -> G:
    """Stack games of one shape along a new first axis, without their labels."""
    given: Any = games
    return _stack_tables(given) if isinstance(games[0], Game) else _stack_functions(given)  # type: ignore[return-value]


def structure_of(game: AnyGame) -> object:
    """Return what must be equal in games that are stacked, beside their shape."""
    if not isinstance(game, FunctionGame):
        return None
    inner = {
        name: structure_of(x) if isinstance(x, AnyGame) else None for name, x in game.tables.items()
    }
    sizes = {name: np.shape(value) for name, value in game.parameters.items()}
    outcomes = None if game.probabilities is None else len(game.probabilities)
    return game.functions, game.observations, game.has_episodes, outcomes, sizes, inner


def _stack_functions(games: Sequence[FunctionGame]) -> FunctionGame:
    def plain(game: FunctionGame, has_masks: bool) -> FunctionGame:
        masks = game.masks
        if has_masks and masks is None:
            masks = np.ones((game.agents, game.observations, max(game.shape[1:])), bool)
        tables = {
            name: plain(x, has_masks) if isinstance(x, FunctionGame) else x
            for name, x in game.tables.items()
        }
        return dataclasses.replace(
            game, tables=tables, masks=masks, labels=Labels(), recipe=None, fixed=()
        )

    has_masks = any(game.masks is not None for game in games)
    return jax.tree.map(_stacked, *(plain(game, has_masks) for game in games))


def _stack_tables(games: Sequence[Game]) -> Game:
    if any(game.outcome_rewards is not None for game in games):
        games = list(map(_by_outcome, games))
    if any(game.successors is not None for game in games):
        length = max(game.probabilities.shape[-1] for game in games)
        games = [_as_lists(game, length) for game in games]
    return jax.tree.map(_stacked, *(dataclasses.replace(game, labels=Labels()) for game in games))


def _stacked(*leaves: ArrayLike) -> np.ndarray:
    """Zeros pad the shorter arrays, such as the edges of a sparser network."""
    if len(leaves) == 1:
        return np.asarray(leaves[0])[None]
    shape = np.max([np.shape(leaf) for leaf in leaves], 0).astype(int)
    stacked = np.zeros(
        (len(leaves), *shape), np.result_type(*{np.asarray(x).dtype for x in leaves})
    )
    for number, leaf in enumerate(leaves):
        stacked[number, *map(slice, np.shape(leaf))] = leaf  # type: ignore[index]
    return stacked


def _by_outcome(game: Game) -> Game:
    sure = game.rewards, game.column_rewards
    first, second = (np.broadcast_to(x[..., None], game.probabilities.shape) for x in sure)
    return dataclasses.replace(game, outcome_rewards=game.outcome_rewards or (first, second))


def _as_lists(game: Game, length: int) -> Game:
    successors = game.successors
    if successors is None:
        every_state = np.arange(game.shape[0], dtype=np.int32)
        successors = np.broadcast_to(every_state, game.probabilities.shape)
    elif successors.shape[-1] == length:
        return game
    widths = [(0, 0)] * 3 + [(0, length - successors.shape[-1])]
    return dataclasses.replace(
        game,
        probabilities=np.pad(game.probabilities, widths),
        successors=np.pad(successors, widths),
        outcome_rewards=jax.tree.map(lambda x: np.pad(x, widths), game.outcome_rewards),
    )
