"""Independent Q-learning, the baseline."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetjax import checks
from hetjax.learners.protocol import Estimates, Experience, View
from hetjax.numerics.choice import one_hot, respond
from hetjax.numerics.pytrees import assign, checked_pytree
from hetjax.numerics.schedules import Power, StepSize, as_step_size
from hetjax.numerics.tables import Table

_DEFAULT_ALPHA = Power(0.7)


class Tries(NamedTuple):
    q: Table  # [s, a]
    v: Table  # [s]: the best legal q
    tries: Table  # [s, a]


@checked_pytree
@dataclasses.dataclass(frozen=True)
class QLearning:
    """An agent that treats its opponent as part of the world. It has no guarantee in games.

        q[s, a] += α * (r + γ max q[s'] - q[s, a]),  with α of that entry's own visits

    Args:
        epsilon: The chance of playing a legal action at random.
        tau: The temperature of its play otherwise. Boltzmann exploration is `epsilon=0, tau>0`.
        alpha: The step size.
        initial_q: A number, or an array `[a]` or `[s, a]`.
    """

    epsilon: float = 0.1
    tau: float = 0.0
    alpha: StepSize = _DEFAULT_ALPHA
    initial_q: ArrayLike = 0.0

    def __post_init__(self) -> None:
        assign(
            self,
            epsilon=checks.number("epsilon", self.epsilon, 0, 1),
            tau=checks.number("tau", self.tau, 0),
            alpha=as_step_size("alpha", self.alpha),
            initial_q=checks.within("initial_q", self.initial_q),
        )

    def init(self, view: View) -> Tries:
        q = view.table(self.initial_q, name="initial_q")
        return Tries(q, Table.of(_best(q.values, view.legal())), view.table())

    def policy(self, memory: Tries, view: View, state: Array) -> Array:
        legal = view.legal(state)
        response = respond(memory.q[state], legal, self.tau, view.grain)
        anything = legal.astype(float)
        return (1 - self.epsilon) * response + self.epsilon / anything.sum() * anything

    def update(self, memory: Tries, view: View, experience: Experience) -> Tries:
        state, played = experience.state, one_hot(experience.action, view.actions)
        target = experience.reward + view.discount * memory.v[experience.next_state]
        alpha = self.alpha(memory.tries[state][experience.action])
        change = played * alpha * (target - memory.q[state])
        return Tries(
            memory.q.add(state, change),
            memory.v.set(state, _best(memory.q[state] + change, view.legal(state))),
            memory.tries.add(state, played),
        )

    def estimates(self, memory: Tries) -> Estimates:
        return Estimates(memory.q.values, memory.v.values)


def _best(q: Array, legal: Array) -> Array:
    return jnp.where(legal, q, -jnp.inf).max(-1)
