"""Any game as arrays over its states and joint actions, for the theory that needs them."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.checks import InputError
from hetjax.games.arguments import is_distribution, normalised
from hetjax.games.build import sparse_game
from hetjax.games.function import FAULTS, RUNNING_TOLERANCE, FunctionGame
from hetjax.games.game import AnyGame, Game, check_game
from hetjax.games.tables import expected
from hetjax.numerics import forks, xla
from hetjax.numerics.arrays import Flags, Floats, Integers
from hetjax.numerics.editions import edition

MOST_ENTRIES = 2**26
_ENTRIES_AT_ONCE = 2**18


class TooLargeError(InputError):
    """A game has too many states and joint actions to list."""


class Tables(NamedTuple):
    """`A` stands for the axes `a1, ..., aN`. Illegal joint actions lead to state 0."""

    rewards: Floats  # [agent, s, A, k], by outcome; or with one `k` for all outcomes
    probabilities: Floats  # [s, A, k]
    successors: np.ndarray  # [s, A, k]
    ended: Flags  # [s, A, k]: the episode ends, and `successors` is 0

    @property
    def payoffs(self) -> Floats:
        """The expected rewards, `[agent, s, A]`."""
        if self.rewards.shape[-1] == 1:
            return self.rewards[..., 0]
        chances = self.probabilities.reshape(-1, 1, 1, self.probabilities.shape[-1])
        each = [expected(own.reshape(chances.shape), chances) for own in self.rewards]
        return np.reshape(each, self.rewards.shape[:-1])


class Branches(NamedTuple):
    """Every outcome of a joint action in a state. Further axes may come first."""

    chances: Floats  # [k]
    rewards: Floats  # [k, agent]
    successors: Integers  # [k]
    ended: Flags  # [k]


def tabulate(game: AnyGame) -> Tables:
    """List a game's stages. Raises `TooLargeError` before anything large is made."""
    if isinstance(game, FunctionGame):
        with jax.enable_x64(True), jax.disable_jit(False), edition(any(game.users_code())):
            return _evaluated(game)
    assert isinstance(game, Game)
    sure = game.rewards[..., None], game.column_rewards[..., None]
    successors = np.arange(game.shape[0]) if game.successors is None else game.successors
    shape = game.probabilities.shape
    following, ended = np.broadcast_to(successors, shape), np.broadcast_to(False, shape)
    return Tables(np.stack(game.outcome_rewards or sure), game.probabilities, following, ended)


def two_agent_table(game: object, user: str) -> Game:
    """Return a game as a `Game`, or say why `user`, such as "solve", cannot take it."""
    game = check_game(game)
    if isinstance(game, Game):
        return game
    if game.agents != 2:
        raise InputError(f"{user} needs a game of two agents, but this game has {game.agents:,}.")
    if game.is_hidden or game.has_episodes:
        feature = "observations" if game.is_hidden else "episodes"
        raise InputError(f"{user} needs a game without {feature}, but this game has them.")
    rewards, probabilities, successors, _ = tabulate(game)
    is_sure = (rewards == rewards[..., :1]).all()
    first, second = rewards[..., 0] if is_sure else rewards
    name, states, actions = game.labels
    return sparse_game(
        first,
        successors,
        probabilities,
        game.discount,
        column_rewards=second,
        legal=(game.legal[0], game.legal[1]),
        start=game.start,
        states=states,
        actions=actions,
        name=name,
    )


def count_outcomes(game: FunctionGame) -> int:
    return jax.eval_shape(lambda: game.chances(0, jnp.zeros(game.agents, int))).shape[0]


def branches(game: FunctionGame, state: Array, actions: Array) -> Branches:
    """Call a game's functions for every outcome, and check only their shapes. This is traced."""
    chances: Any = game.chances(state, actions)
    each: Any = jax.vmap(lambda k: game.outcome(state, actions, k))(jnp.arange(len(chances)))
    return Branches(chances, *each)


def evaluator(game: FunctionGame) -> Callable[[Integers], Branches]:
    """Return a function from stages, `[n, state and actions]`, to their checked outcomes.

    The function raises at a fault of the game. What cannot happen pays 0 and leads to state 0.
    """
    forks.refuse_xla()
    # The cells of a sweep share a built-in game's program. A user's code may have been edited.
    program = _new_program() if any(game.users_code()) else _shared_program()
    game = dataclasses.replace(game, recipe=None)  # JAX's cache would keep its arrays alive

    def evaluate(stages: Integers) -> Branches:
        def require(fault: str, is_fine: Flags) -> None:
            if not is_fine.all():
                state, *actions = stages[np.argwhere(~is_fine)[0, 0]].tolist()
                where = "" if fault == "observation" else f" under the actions {actions}"
                explanation = game.explain(FAULTS.index(fault) + 1)
                raise InputError(f"in state {state}{where}, {explanation}.")

        with jax.default_device("cpu"):
            seen, found = jax.tree.map(np.array, program(game, stages))
        chances, rewards, successors, ended = found
        require("observation", (seen >= 0) & (seen < game.observations))
        playable = np.ones(len(stages), bool)
        if game.masks is not None:
            own = seen.reshape(len(stages), -1)
            playable = game.masks[np.arange(game.agents), own, stages[:, 1:]].all(1)
        require("chances", is_distribution(chances, RUNNING_TOLERANCE) | ~playable)
        chances[~playable] = np.arange(chances.shape[1]) == 0
        is_possible = playable[:, None] & (chances > 0)
        ended &= is_possible
        successors[ended | ~is_possible] = 0
        rewards[~is_possible] = 0
        require("state", (successors >= 0) & (successors < game.shape[0]))
        require("reward", np.isfinite(rewards))
        return found

    return evaluate


def _new_program() -> Callable[[FunctionGame, Integers], tuple[Array, Branches]]:
    def stage(game: FunctionGame, numbers: Array) -> tuple[Array, Branches]:
        return game.seen(numbers[0]), branches(game, numbers[0], numbers[1:])

    return xla.jit(jax.vmap(stage, (None, 0)))


_shared_program = functools.cache(_new_program)


def _evaluated(game: FunctionGame) -> Tables:
    stages = math.prod(game.shape)
    entries = stages * count_outcomes(game) * game.agents
    if entries > MOST_ENTRIES or game.agents > 28:
        raise TooLargeError(
            f"this game's payoffs would be a table of about 10**{math.log10(entries):.0f} entries, "
            f"above the limit of {MOST_ENTRIES:,}. Simulate it, and keep 'reward'; or make the "
            "game smaller."
        )
    evaluate, step = evaluator(game), min(stages, _ENTRIES_AT_ONCE)
    # The last stage is repeated, so that all calls have one shape.
    numbers = (np.minimum(np.arange(step) + first, stages - 1) for first in range(0, stages, step))
    found = [evaluate(np.stack(np.unravel_index(x, game.shape), 1)) for x in numbers]
    chances, rewards, successors, ended = (
        np.concatenate(each)[:stages].reshape(*game.shape, *each[0].shape[1:])
        for each in zip(*found, strict=True)
    )
    return Tables(np.moveaxis(rewards, -1, 0), normalised(chances), successors, ended)
