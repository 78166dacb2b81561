"""An agent in its seat during a trial, and the loop over all agents."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.checks import InputError
from hetjax.games.game import AnyGame, Move, Now, OneOpponentError
from hetjax.learners.protocol import Experience, Learner, Offers, averaging_step, with_clocks
from hetjax.learners.view import View
from hetjax.numerics import cohorts, pytrees, streams
from hetjax.numerics.arrays import PyTree
from hetjax.numerics.choice import draw
from hetjax.numerics.cohorts import ByAgent, Seat
from hetjax.numerics.schedules import Power
from hetjax.numerics.shortcuts import as_index, quick_or
from hetjax.numerics.tables import Table


@dataclasses.dataclass(frozen=True)
class Seated:
    """A rule with its memory. Its methods call the rule's, with the right view and clocks."""

    game: AnyGame
    seat: Seat
    rule: Learner
    memory: PyTree
    grain: Array
    visits: Table  # [s]
    stages: Table | None  # [1]

    @property
    def view(self) -> View:
        return self._view(jnp.asarray(self.game.discount))

    def init(self, trial_key: Array) -> PyTree:
        key = functools.partial(streams.agent_key, trial_key, self.seat.number)
        view = self._view(jnp.asarray(self.game.discount), key=key)
        return jax.tree.map(jnp.asarray, self.rule.init(view))

    def clocked(self, seen: Array) -> Learner:
        return with_clocks(self.rule, self.view, seen)

    def policy(self, seen: Array) -> Array:
        return self.clocked(seen).policy(self.memory, self.view, seen)

    def act(self, seen: Array, uniform: Array) -> tuple[Array, Array, Array]:
        """Return the policy, the action drawn, and how far the legal chances' sum is from 1."""
        policy, legal = self.policy(seen), self.view.legal(seen)
        action, fault = draw(policy, uniform), abs(jnp.where(legal, policy, 0).sum() - 1)
        if not (quick_draw := Offers(self.clocked(seen)).quick_draw):
            return policy, action, fault

        def quick() -> tuple[tuple[Array, Array], Array]:
            guess, is_sure = map(jnp.asarray, quick_draw(self.memory, self.view, seen, uniform))
            is_legal = (guess >= 0) & (guess < len(legal)) & legal[guess]
            return (guess.astype(jnp.int32), jnp.zeros_like(fault)), is_sure & is_legal

        action, fault = quick_or(quick, (action, fault))
        return policy, as_index(action, len(legal)), fault

    def update(self, move: Move, experience: Experience) -> PyTree:
        view = self._view(
            move.discount, now=Now(move, experience.state, experience.opponent_action)
        )
        return self.clocked(experience.state).update(self.memory, view, experience)

    def payoffs(self, move: Move, seen: Array) -> Array:
        """Return what each action would have paid against the others' actions, `[a]`."""
        others = cohorts.others(move.actions, self.seat)
        view = self._view(move.discount, now=Now(move, seen, others))
        return view.lookahead(jnp.zeros(view.states), seen, others)

    def averaging_weight(self, agents: ByAgent, seen: Array) -> Array:
        """Return the weight of this stage's action in `pi`."""
        if len(agents) != 2:
            return Power(1)(self.visits[seen])
        clocked = tuple(with_clocks(agent, self.view, seen) for agent in agents)
        return averaging_step(clocked, self.seat.first)(self.visits[seen])

    def _view(self, discount: Array, key: Any = None, now: Now | None = None) -> View:
        return View(self.game, self.seat, discount, self.grain, self.visits, self.stages, key, now)


def for_each_agent(
    function: Callable[..., PyTree], game: AnyGame, agents: ByAgent, state: Any, *values: PyTree
) -> ByAgent:
    """Return `function(seated, *own)` for each agent of a trial's `State`.

    Each agent gets its own entry of the `values`, as in `cohorts.for_each`.
    """

    def call(seat: Seat, rule: Learner, memory: PyTree, *rest: Any) -> PyTree:
        grain, visits, stages, *own = rest
        try:
            return function(Seated(game, seat, rule, memory, grain, visits, stages), *own)
        except OneOpponentError as error:
            name = pytrees.users_class(getattr(rule, "__wrapped__", rule)).__name__
            raise InputError(
                f"agent {seat.first + 1}'s rule, {name}, {error}. Use a rule with no table over "
                "the opponent's actions, such as LocalQ or QLearning."
            ) from None

    grain = game.grain if state.grain is None else state.grain  # type: ignore[attr-defined]
    return cohorts.for_each(
        call, agents, state.memories, grain, state.visits, state.stages, *values
    )
