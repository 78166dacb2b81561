"""A game in NumPy: what the agents see, how a stage ends, and what an action is worth."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from hetjax.games.arguments import is_distribution
from hetjax.games.function import FAULTS, RUNNING_TOLERANCE, FunctionGame
from hetjax.games.game import Game
from hetjax.games.tabulation import Branches, branches
from hetjax.numerics import xla
from hetjax.numerics.arrays import Floats
from hetjax.numerics.editions import edition
from hetjax.numerics.streams import Draws

_STAGES_REMEMBERED = 4096


class GameFaultError(Exception):
    """One of the game's functions has gone wrong. The game can `explain` the `number`."""

    def __init__(self, fault: str) -> None:
        self.number = FAULTS.index(fault) + 1


class Ending(NamedTuple):
    """How a stage ends. `gamma` is 0 if it ends an episode."""

    rewards: Sequence[float] | Floats  # [agent]
    s_next: int
    gamma: float


def draw(probabilities: Floats, u: float) -> int:
    sums = probabilities.cumsum()
    return min(int(sums.searchsorted(u * sums[-1], "right")), len(sums) - 1)


def _averaged(model: "Model", i: int, v: Floats, s: int, mu: Sequence[Floats]) -> Floats:
    """Return the mean worth of agent `i`'s actions, over all that the others might play."""
    others, worth = [*mu[:i], *mu[i + 1 :]], np.zeros(len(mu[i]))
    for b in itertools.product(*(np.flatnonzero(x).tolist() for x in others)):
        chance = math.prod(x[action] for x, action in zip(others, b, strict=True))
        worth += chance * model.lookahead(i, v, s, b)
    return worth


class TableModel:
    def __init__(self, game: Game) -> None:
        self.game, self.grain = game, game.grain

    def seen(self, s: int) -> list[int]:
        return [s, s]

    def move(self, s: int, a: Sequence[int], u: Draws[np.ndarray]) -> Ending:
        game = self.game
        k = draw(game.probabilities[s, *a], float(u.transition))
        s_next = k if game.successors is None else game.successors[s, *a, k]
        if game.outcome_rewards is None:
            return Ending([game.rewards[s, *a], game.column_rewards[s, *a]], s_next, game.discount)
        return Ending([r[s, *a, k] for r in game.outcome_rewards], s_next, game.discount)

    def lookahead(self, i: int, v: Floats, s: int, b: Sequence[int]) -> Floats:
        """Return the worth of agent `i`'s actions, `[a]`, if the others play `b`."""
        game = self.game
        index = (s, b[0], slice(None)) if i else (s, slice(None), b[0])
        later = v if game.successors is None else v[game.successors[index]]
        r = game.column_rewards if i else game.rewards
        return r[index] + game.discount * (game.probabilities[index] * later).sum(-1)

    expected = _averaged


class Code:
    """A function game's own functions as they are now, in float64, for any of its settings."""

    def __init__(self, game: FunctionGame) -> None:
        def compiled(function: Any, *numbers: object) -> Any:
            return xla.jit(function).lower(game, *numbers).compile()

        s, a = np.int64(0), np.zeros(game.agents, np.int64)
        with jax.enable_x64(True), jax.disable_jit(False), edition(any(game.users_code())):
            self.branches = compiled(branches, s, a)
            self.seen = compiled(FunctionGame.seen, s) if game.is_hidden else None
            self.grain = compiled(FunctionGame.find_grain)
        self.expectations = xla.jit(lambda game, mu: game.call("expectations", policies=mu))


class FunctionModel:
    """It calls the game's functions for one stage at a time, and remembers their answers."""

    def __init__(self, game: FunctionGame, code: Code) -> None:
        with jax.enable_x64(True):
            arrays = jax.device_put(game)

        def ask(program: Any, *numbers: object) -> Any:
            with jax.enable_x64(True), jax.disable_jit(False), jax.debug_nans(False):
                given = program(arrays, *(np.array(x, np.int64) for x in numbers))
            return jax.tree.map(np.asarray, given)

        self.game, self.code, self.arrays = game, code, arrays
        self.ask = functools.lru_cache(_STAGES_REMEMBERED)(ask)
        self.grain = self.ask(code.grain)

    def seen(self, s: int) -> list[int]:
        if not self.game.is_hidden:
            return [s] * self.game.agents
        seen = self.ask(self.code.seen, s).tolist()
        if min(seen) < 0 or max(seen) >= self.game.observations:
            raise GameFaultError("observation")
        return seen

    def move(self, s: int, a: Sequence[int], u: Draws[np.ndarray]) -> Ending:
        game, (chances, rewards, successors, ended) = self.game, self.branches(s, a)
        k = draw(chances, float(u.transition))
        s_next = draw(game.start, float(u.restart)) if ended[k] else self.state(successors[k])
        if not np.isfinite(rewards[k]).all():
            raise GameFaultError("reward")
        return Ending(rewards[k], s_next, 0.0 if ended[k] else game.discount)

    def lookahead(self, i: int, v: Floats, s: int, b: Sequence[int]) -> Floats:
        """Return the worth of agent `i`'s actions, `[a]`, if the others play `b`.

        An illegal action is worth 0. If the game goes wrong for a legal one, all are worth NaN.
        """
        legal = self.game.legal[i][self.seen(s)[i]]
        worth = np.zeros(len(legal))
        try:
            for x in np.flatnonzero(legal).tolist():
                chances, rewards, successors, ended = self.branches(s, [*b[:i], x, *b[i:]])
                for k in np.flatnonzero(chances):
                    later = 0 if ended[k] else v[self.seen(self.state(successors[k]))[i]]
                    worth[x] += chances[k] * (rewards[k, i] + self.game.discount * later)
        except GameFaultError:
            worth[:] = np.nan
        return worth if np.isfinite(worth).all() else np.full(len(worth), np.nan)

    def expected(self, i: int, v: Floats, s: int, mu: Sequence[Floats]) -> Floats:
        if not self.game.functions.expectations:
            return _averaged(self, i, v, s, mu)
        policies = np.zeros((len(mu), max(self.game.shape[1:])))
        for row, own in zip(policies, mu, strict=True):
            row[: len(own)] = own
        with jax.enable_x64(True), jax.disable_jit(False):
            rewards = np.asarray(self.code.expectations(self.arrays, policies))
        return rewards[i, : len(mu[i])] + self.game.discount * v[0]

    def branches(self, s: int, a: Sequence[int]) -> Branches:
        found = self.ask(self.code.branches, s, tuple(a))
        if not is_distribution(found.chances, RUNNING_TOLERANCE):
            raise GameFaultError("chances")
        return found

    def state(self, number: int) -> int:
        if not 0 <= number < self.game.shape[0]:
            raise GameFaultError("state")
        return int(number)


Model = TableModel | FunctionModel
