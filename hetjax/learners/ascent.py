"""What `Hedge` and `ProjectedGradient` share: all but the geometry of their step."""

from __future__ import annotations

import abc
import dataclasses
import functools
from collections.abc import Callable
from typing import ClassVar, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.learners.feedback import worth_of_actions
from hetjax.learners.first_strategy import FirstStrategy, check_playable, first_strategy
from hetjax.learners.local_q import PAPER_BETA
from hetjax.learners.protocol import Estimates, Experience, check_settings
from hetjax.learners.view import View
from hetjax.numerics.arrays import Flags
from hetjax.numerics.choice import with_exploration
from hetjax.numerics.pytrees import STATIC
from hetjax.numerics.schedules import Level, StepSize
from hetjax.numerics.tables import Table

#: The strategy in the rule's own coordinates, `[s, a]`; `u` at the last visit, `[s, a]`; and `v`.
#: Each rule has its own names for them, so that one rule cannot start from the other's memory.
Climb: TypeAlias = tuple[Table, Table, Table]


@dataclasses.dataclass(frozen=True)
class Ascent(abc.ABC):
    """A rule that moves its strategy up the gradient of its payoff. `Hedge` explains the fields."""

    learning_rate: Level = 0.1
    optimism: float = 0.0
    feedback: str = dataclasses.field(default="expected", metadata=STATIC)
    initial: FirstStrategy = None
    epsilon: Level = 0.0
    beta: StepSize = PAPER_BETA

    Memory: ClassVar[Callable[[Table, Table, Table], Climb]]

    def __post_init__(self) -> None:
        check_settings(self, Ascent)

    @abc.abstractmethod
    def point_of(self, strategy: Array) -> Array:
        """Return probabilities, `[s, a]`, in the rule's own coordinates."""

    @abc.abstractmethod
    def strategy_at(self, point: Array, legal: Array) -> Array:
        """Return the probabilities that a point stands for, `[a]`."""

    @abc.abstractmethod
    def movement(self, point: Array, step: Array, legal: Array) -> Array:
        """Return what a step adds to a point. A constant added to `step` changes no play."""

    @property
    def check_legal(self) -> Callable[[Flags], None] | None:
        is_given = isinstance(self.initial, np.ndarray)
        return functools.partial(check_playable, self.initial) if is_given else None  # type: ignore[arg-type]

    def init(self, view: View) -> Climb:
        point = self.point_of(first_strategy(self.initial, view))
        return type(self).Memory(Table.of(point), view.table(), view.table(per_action=False))

    def policy(self, memory: Climb, view: View, state: Array) -> Array:
        legal = view.legal(state)
        strategy = self.strategy_at(memory[0][state], legal)
        return with_exploration(strategy, legal, view.probability(self.epsilon, state))

    def update(self, memory: Climb, view: View, experience: Experience) -> Climb:
        state, legal, (point, last_worth, v) = (
            experience.state,
            view.legal(experience.state),
            memory,
        )
        worth = worth_of_actions(self.feedback, view, experience, v)
        earned = (experience.policy * worth).sum()
        gradient = worth + self.optimism * (worth - last_worth[state])
        # Taking off what was earned changes no play, and keeps a good action's logit small.
        step = (gradient - earned) * view.temperature(self.learning_rate, state)
        return type(self).Memory(
            point.add(state, jnp.where(legal, self.movement(point[state], step, legal), 0)),
            last_worth.set(state, worth),
            v.add(state, self.beta(experience.visits) * (earned - v[state])),
        )

    def estimates(self, memory: Climb) -> Estimates:
        return Estimates(v=memory[2].values)
