"""What each agent can expect from a stage of a function game, when all play mixed strategies.

Each agent's strategies are `[n, s, a]`, where `n` counts the profiles.
"""

import abc
import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from hetjax.checks import InputError
from hetjax.games.game import AnyGame
from hetjax.games.tabulation import MOST_ENTRIES, TooLargeError, tabulate
from hetjax.numerics.arrays import Floats
from hetjax.numerics.unstored import Unstored
from hetjax.theory.decisions import Chain, Decisions
from hetjax.theory.markov import slices

_ENTRIES_AT_ONCE = 2**21
# Rough seconds for each payoff: to list it, and to judge one profile in one state or in several.
_LISTING, _ONE_STATE, _MANY_STATES = 5e-8, 5e-10, 2e-7


class Expectations(abc.ABC):
    """`entries` is the size of the largest array that one profile needs."""

    game: AnyGame
    entries: int

    @abc.abstractmethod
    def rewards(self, strategies: Sequence[Floats], seat: int) -> Floats:
        """Return an agent's expected reward for each of its actions, `[n, s, a]`."""

    def chain(self, strategies: Sequence[Floats], seat: int | None = None) -> Chain | None:
        """Return where play goes, by state and by any seat's action; None if it cannot move."""
        return None

    def decisions(self, strategies: Sequence[Floats], seat: int) -> Decisions:
        """Return the problem of one agent against the others' strategies."""
        game = self.game
        chain = self.chain(strategies, seat) if game.discount else None
        return Decisions(self.rewards(strategies, seat), game.legal[seat], game.discount, chain)

    def slices(self, count: int) -> list[slice]:
        return slices(count, _ENTRIES_AT_ONCE // self.entries)


def expectations(game: AnyGame, user: str) -> Expectations:
    """Return a game's expectations, or say why `user`, such as "evaluate", cannot take the game."""
    if game.is_hidden:
        raise InputError(
            f"{user} needs agents that see the state, but this game has observations. Simulate "
            "the strategies as Stationary agents, and keep 'reward'."
        )
    if is_named_only(game):
        raise InputError(
            f"{user} needs the game's function, which a result stores only by name. Give the game "
            "again, as game= of diagnose or plot.exploitability."
        )
    try:
        return _OnEdges(game, edges) if (edges := _edges_of(game)) else _InTables(game)
    except TooLargeError as error:
        raise TooLargeError(f"{user} needs every payoff, but {error}") from None


def is_named_only(game: AnyGame) -> bool:
    return any(isinstance(code, Unstored) for code in game.users_code())


def seconds_to_judge(game: AnyGame, profiles: int) -> float:
    """Estimate the time for the exploitability of some profiles; infinite if there is none."""
    if edges := _edges_of(game):
        return profiles * _ONE_STATE * sum(matrix.size for matrix in edges.values())
    payoffs = game.agents * math.prod(game.shape)
    if payoffs > MOST_ENTRIES or game.is_hidden or is_named_only(game):
        return math.inf
    return payoffs * (_LISTING + profiles * (_MANY_STATES if game.shape[0] > 1 else _ONE_STATE))


def _edges_of(game: AnyGame) -> Mapping[tuple[int, int], Floats] | None:
    recipe = getattr(game, "recipe", None)
    return recipe.arguments["edges"] if recipe and recipe.builder == "network_game" else None


class _OnEdges(Expectations):
    """The expectation of a sum is the sum of the expectations, so each edge stands alone."""

    def __init__(self, game: AnyGame, edges: Mapping[tuple[int, int], Floats]) -> None:
        self.game, self.entries = game, max(game.shape)
        self._edges: list[dict[int, Floats]] = [{} for _ in range(game.agents)]
        for (earner, neighbour), matrix in edges.items():
            self._edges[earner][neighbour] = matrix

    def rewards(self, strategies: Sequence[Floats], seat: int) -> Floats:
        each = (strategies[j][:, 0] @ matrix.T for j, matrix in self._edges[seat].items())
        return sum((x[:, None] for x in each), np.zeros(strategies[seat].shape))


class _InTables(Expectations):
    def __init__(self, game: AnyGame) -> None:
        self.game, self._tables = game, tabulate(game)
        self._payoffs, states = self._tables.payoffs, game.shape[0]
        self._can_move = states > 1 or game.has_episodes
        self.entries = math.prod(game.shape) // min(game.shape[1:]) + max(game.shape)
        if self._can_move:
            self.entries = max(self._tables.probabilities.size, states**2)

    def rewards(self, strategies: Sequence[Floats], seat: int) -> Floats:
        states, actions = self.game.shape[0], self.game.shape[1 + seat]
        payoffs = np.moveaxis(self._payoffs[seat], 1 + seat, -1).reshape(states, -1, actions)
        others = _joint(strategies, seat).reshape(len(strategies[seat]), states, -1)
        return (others.swapaxes(0, 1) @ payoffs).swapaxes(0, 1)

    def chain(self, strategies: Sequence[Floats], seat: int | None = None) -> Chain | None:
        if not self._can_move:
            return None
        count, states = len(strategies[0]), self.game.shape[0]
        _, probabilities, successors, ended = self._tables
        weights = (_joint(strategies, seat)[..., None] * probabilities).ravel()
        used = np.flatnonzero(weights)
        rows, entries = used // probabilities[0].size, used % probabilities.size
        targets = rows // states * states + successors.ravel()[entries]
        actions = 1 if seat is None else self.game.shape[1 + seat]
        if seat is not None:
            rows = rows * actions + used // math.prod(probabilities.shape[2 + seat :]) % actions
        weights, ends = weights[used], ended.ravel()[entries]
        shape = count * states * actions, count * states
        moves = sparse.csr_array((weights[~ends], (rows[~ends], targets[~ends])), shape=shape)
        return Chain(moves, np.bincount(rows[ends], weights[ends], shape[0]).astype(float))


def _joint(strategies: Sequence[Floats], without: int | None) -> Floats:
    """Return the chance of each joint action, `[n, s, a1, ..., aN]`. One seat's axis may be 1."""
    leading = strategies[0].shape[:2]
    joint = np.ones((*leading, 1))
    for seat, strategy in enumerate(strategies):
        if seat != without:
            joint = (joint[..., None] * strategy[:, :, None]).reshape(*leading, -1)
    counts = (1 if seat == without else x.shape[-1] for seat, x in enumerate(strategies))
    return joint.reshape(*leading, *counts)
