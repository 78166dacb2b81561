"""The game as a pytree."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from hetjax.checks import InputError, brief, number
from hetjax.numerics.arrays import Flags, Floats
from hetjax.numerics.pytrees import STATIC


class Labels(NamedTuple):
    """The names of a game, its states and each agent's actions; None where it has none."""

    name: str | None = None
    states: tuple[str, ...] | None = None
    actions: tuple[tuple[str, ...], tuple[str, ...]] | None = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Game:
    """A two-agent game. Build one with `matrix_game`, `stochastic_game` or `sparse_game`.

    Attributes:
        rewards: Agent 1's expected rewards, `[s, a1, a2]`.
        column_rewards: Agent 2's expected rewards, `[s, a1, a2]`. By default `-rewards`.
        probabilities: The chance of each successor, `[s, a1, a2, k]`.
        successors: The next states, `[s, a1, a2, k]`. None in a dense game, where `k` is the state.
        discount: The discount, γ.
        legal: Each agent's legal actions, `[s, a1]` and `[s, a2]`.
        start: The distribution of the first state, `[s]`.
        grain: The size of each agent's smallest reward other than 0; it scales the test for ties.
        labels: `.name`, `.states` and `.actions`.
        outcome_rewards: Each agent's rewards by the successor drawn, `[s, a1, a2, k]`; None if
            they do not depend on it.
    """

    rewards: Floats
    column_rewards: Floats
    probabilities: Floats
    successors: NDArray[np.int32] | None
    discount: float
    legal: tuple[Flags, Flags]
    start: Floats
    grain: tuple[float, float]
    labels: Labels = dataclasses.field(default=Labels(), metadata=STATIC)
    outcome_rewards: tuple[Floats, Floats] | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of states, of agent 1's actions and of agent 2's."""
        states, rows, columns = self.rewards.shape[-3:]
        return states, rows, columns

    @property
    def transitions(self) -> Floats:
        """The dense transitions, `[s, a1, a2, s']`. A sparse game forms them on each call."""
        if self.successors is None:
            return self.probabilities
        return densify(self.probabilities, self.successors)

    @property
    def playable(self) -> Flags:
        """Which pairs of actions are legal, `[s, a1, a2]`."""
        return self.legal[0][:, :, None] & self.legal[1][:, None, :]

    def with_discount(self, discount: float) -> Game:
        """Return the same game under another discount."""
        return dataclasses.replace(self, discount=check_discount(discount))

    def __repr__(self) -> str:
        states, rows, columns = self.shape
        name = f"{self.labels.name!r}, " if self.labels.name else ""
        return f"Game({name}states={states}, actions=({rows}, {columns}), discount={self.discount})"


def densify(probabilities: Floats, successors: NDArray[np.int32]) -> Floats:
    dense = np.zeros((*successors.shape[:3], len(successors)))
    entries = np.indices(successors.shape, sparse=True)[:3]
    np.add.at(dense, (*entries, successors), probabilities)
    return dense


def check_game(game: object, name: str = "game") -> Game:
    if not isinstance(game, Game):
        raise InputError(
            f"{name} is {brief(game)}, not a Game; make one with matrix_game, stochastic_game "
            "or a function of hetjax.games."
        )
    check_discount(game.discount)  # `dataclasses.replace` skips the builders' checks
    return game


def check_discount(value: object) -> float:
    discount = number("discount", value)
    if isinstance(discount, float) and not 0 <= discount < 1:
        raise InputError(f"discount is {brief(value)}; give a number of at least 0 and below 1.")
    return discount


# A game's settings can differ from run to run, and a sweep can set them.
_SETTINGS = {"discount": check_discount}


def settings_of(game: Game) -> dict[str, float]:
    return {name: getattr(game, name) for name in _SETTINGS}


def check_setting(name: str, value: object) -> float:
    return _SETTINGS[name](value)


def with_settings(game: Game, settings: dict[str, Any]) -> Game:
    """Return the game with new settings, which are checked already and may be traced."""
    return dataclasses.replace(game, **settings)
