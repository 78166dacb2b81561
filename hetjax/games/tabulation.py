"""Any game as arrays over its states and joint actions, for the theory that needs them."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.checks import InputError
from hetjax.games.arguments import is_distribution, playable_in
from hetjax.games.build import sparse_game
from hetjax.games.function import FAULTS, FunctionGame
from hetjax.games.game import AnyGame, Game, check_game
from hetjax.games.tables import expected
from hetjax.numerics import forks
from hetjax.numerics.arrays import Flags, Floats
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


def _evaluated(game: FunctionGame) -> Tables:
    stages = math.prod(game.shape)
    (outcomes,) = jax.eval_shape(lambda: game.chances(0, jnp.zeros(game.agents, int))).shape
    if stages * outcomes * game.agents > MOST_ENTRIES or game.agents > 28:
        raise TooLargeError(
            f"this game's payoffs would be a table of about 10**"
            f"{math.log10(stages * outcomes * game.agents):.0f} entries, above the limit of "
            f"{MOST_ENTRIES:,}. Simulate it, and keep 'reward'; or make the game smaller."
        )

    def stage(game: FunctionGame, number: Array) -> tuple[Array, ...]:
        state, *each = jnp.unravel_index(number, game.shape)
        actions = jnp.stack(each)
        played = jax.vmap(lambda k: game.outcome(state, actions, k))(jnp.arange(outcomes))
        return game.chances(state, actions), *played

    forks.refuse_xla()
    # The option of `engine/vmap.py` is not needed: nothing here is summed over the batch.
    evaluate, step = jax.jit(jax.vmap(stage, (None, 0))), min(stages, _ENTRIES_AT_ONCE)
    with jax.default_device("cpu"):
        found = [evaluate(game, np.arange(step) + first) for first in range(0, stages, step)]
        seen = np.asarray(jax.jit(jax.vmap(game.seen))(np.arange(game.shape[0])))
    chances, rewards, successors, ended = (
        np.concatenate(each)[:stages].reshape(*game.shape, *each[0].shape[1:])
        for each in zip(*found, strict=True)
    )
    _require(game, "observation", (seen >= 0) & (seen < game.observations))
    seen = np.broadcast_to(seen.reshape(len(seen), -1), (len(seen), game.agents))
    playable = playable_in([legal[own] for legal, own in zip(game.legal, seen.T, strict=True)])
    _require(game, "chances", is_distribution(chances) | ~playable)
    chances[~playable] = np.arange(outcomes) == 0
    is_possible = playable[..., None] & (chances > 0)
    ended &= is_possible
    successors[ended | ~is_possible] = 0
    rewards[~is_possible] = 0
    _require(game, "state", (successors >= 0) & (successors < game.shape[0]))
    _require(game, "reward", np.isfinite(rewards))
    return Tables(np.moveaxis(rewards, -1, 0), chances, successors, ended)


def _require(game: FunctionGame, fault: str, is_fine: Flags) -> None:
    if not is_fine.all():
        state, *actions = np.argwhere(~is_fine)[0, : len(game.shape)].tolist()
        where = "" if fault == "observation" else f" under the actions {actions}"
        raise InputError(f"in state {state}{where}, {game.explain(FAULTS.index(fault) + 1)}.")
