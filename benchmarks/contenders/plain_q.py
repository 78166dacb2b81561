"""`QLearning` at its defaults, as a user would write it on plain arrays."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.learners import Estimates, Experience, View

Memory = tuple[Array, Array]  # q and the tries of each entry, both [s, a]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PlainQ:
    epsilon: float = 0.1

    def init(self, view: View) -> Memory:
        return jnp.zeros((view.states, view.actions)), jnp.zeros((view.states, view.actions))

    def policy(self, memory: Memory, view: View, state: Array) -> Array:
        legal = view.legal(state)
        q = jnp.where(legal, memory[0][state], -jnp.inf)
        best = q == q.max()
        return (1 - self.epsilon) * best / best.sum() + self.epsilon * legal / legal.sum()

    def update(self, memory: Memory, view: View, seen: Experience) -> Memory:
        (q, tries), entry = memory, (seen.state, seen.action)
        later = jnp.where(view.legal(seen.next_state), q[seen.next_state], -jnp.inf).max()
        change = (tries[entry] + 1) ** -0.7 * (seen.reward + view.discount * later - q[entry])
        return q.at[entry].add(change), tries.at[entry].add(1)

    def estimates(self, memory: Memory) -> Estimates:
        return Estimates(q=memory[0], v=memory[0].max(1))
