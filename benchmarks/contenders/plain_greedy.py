"""The firms of `pricing`, as a user would write them on plain arrays, with a plain `argmax`."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.learners import Estimates, Experience, View


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class PlainGreedy:
    rate: float
    alpha: float
    initial_q: Array  # [a]

    is_local = True

    def init(self, view: View) -> Array:
        return jnp.tile(self.initial_q, (view.states, 1))

    def policy(self, q: Array, view: View, state: Array) -> Array:
        epsilon = jnp.exp(-self.rate * view.stage)
        greedy = jax.nn.one_hot(q[state].argmax(), view.actions)
        return (1 - epsilon) * greedy + epsilon / view.actions

    def update(self, q: Array, view: View, seen: Experience) -> Array:
        entry, target = (
            (seen.state, seen.action),
            seen.reward + view.discount * q[seen.next_state].max(),
        )
        return q.at[entry].add(self.alpha * (target - q[entry]))

    def estimates(self, q: Array) -> Estimates:
        return Estimates(q=q, v=q.max(1))
