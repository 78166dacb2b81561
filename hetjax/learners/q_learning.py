"""Independent Q-learning, the baseline."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hetjax.learners.protocol import Estimates, Experience, NamedTables, check_settings
from hetjax.learners.view import View
from hetjax.numerics.choice import first, one_hot, respond, ties_with, with_exploration
from hetjax.numerics.pytrees import checked_pytree
from hetjax.numerics.schedules import Level, Power, StepSize
from hetjax.numerics.tables import Table
from hetjax.numerics.uniform import Initial

DEFAULT_ALPHA = Power(0.7)


class Tries(NamedTuple):
    q: Table  # [s, a]
    v: Table  # [s]: the best legal q
    tries: Table  # [s, a]


@checked_pytree
@dataclasses.dataclass(frozen=True)
class QLearning:
    """An agent that treats its opponent as part of the world. It has no guarantee in games.

        q[s, a] += α * (r + γ max q[s'] - q[s, a]),  where α counts this entry's visits

    Args:
        epsilon: The chance of playing a legal action at random.
        tau: The temperature of the rest of its play. Boltzmann exploration is `epsilon=0, tau>0`.
            `epsilon` and `tau` may be schedules, which by default count the visits to the state.
        alpha: The step size of `q`.
        initial_q: A number, an array `[a]` or `[s, a]`, or a `Uniform`.
    """

    epsilon: Level = 0.1
    tau: Level = 0.0
    alpha: StepSize = DEFAULT_ALPHA
    initial_q: Initial = 0.0

    is_local = True

    def __post_init__(self) -> None:
        check_settings(self, QLearning)

    def init(self, view: View) -> Tries:
        q = view.table(self.initial_q, name="initial_q")
        return Tries(q, Table.of(_best(q.values, view.legal())), view.table())

    def policy(self, memory: Tries, view: View, state: Array) -> Array:
        legal = view.legal(state)
        response = respond(memory.q[state], legal, view.temperature(self.tau, state), view.grain)
        return with_exploration(response, legal, view.probability(self.epsilon, state))

    def likeliest(self, memory: Tries, view: View, state: Array) -> Array:
        is_best = ties_with(memory.v[state], memory.q[state], view.grain)
        return first(view.legal(state) & (is_best | (view.probability(self.epsilon, state) == 1)))

    def update(self, memory: Tries, view: View, experience: Experience) -> Tries:
        state, entry = experience.state, (experience.state, experience.action)
        target = experience.reward + view.discount * memory.v[experience.next_state]
        change = self.alpha(memory.tries[entry]) * (target - memory.q[entry])
        played = one_hot(experience.action, view.actions) > 0
        row = jnp.where(played, memory.q[entry] + change, memory.q[state])
        return Tries(
            memory.q.add(entry, change),
            memory.v.set(state, _best(row, view.legal(state))),
            memory.tries.add(entry, 1.0),
        )

    def estimates(self, memory: Tries) -> Estimates:
        return Estimates(memory.q.values, memory.v.values)

    def tables(self, memory: Tries) -> NamedTables:
        return {"tries": (("state", "action"), memory.tries.values)}


def _best(q: Array, legal: Array) -> Array:
    return jnp.where(legal, q, -jnp.inf).max(-1)
