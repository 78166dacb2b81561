"""Algorithm Families 1 and 2 of Arslantas et al., and their named members."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from hetjax import checks
from hetjax.learners.feedback import MODELLED, worth_of_actions
from hetjax.learners.protocol import Estimates, Experience, check_settings
from hetjax.learners.view import View
from hetjax.numerics.choice import one_hot, respond
from hetjax.numerics.pytrees import STATIC, STATIC_LATER, checked_pytree
from hetjax.numerics.schedules import Level, Power, StepSize
from hetjax.numerics.tables import Table
from hetjax.numerics.uniform import Initial

PAPER_ALPHA, PAPER_BETA = Power(0.96), Power(1)


class Values(NamedTuple):
    q: Table  # [s, a]
    v: Table  # [s]


@checked_pytree
@dataclasses.dataclass(frozen=True)
class LocalQ:
    """An agent that learns the value `q[s, a]` of each own action, and responds to it.

    It plays `μ = softmax(q[s] / tau)`. If it sees the opponent's action `b` and knows the model,
    it updates every action `x`:

        q[s, x] += α * (r[s, x, b] + γ Σ p[s, x, b, ·] v - q[s, x])

    Otherwise it updates only the action `a` that it played:

        q[s, a] += min(1, α / μ[a]) * (r + γ v[s'] - q[s, a])

    In both cases `v[s] += β * (μ · q[s] - v[s])`, with `q` from before its update. A schedule
    counts the visits to the state, unless it has `clock=`.

    Args:
        theta: The chance of seeing the opponent's action.
        tau: The temperature, or a schedule of it; 0 is the best response.
        alpha: The step size of `q`: a number, a `Power`, an `Exponential` or an optax schedule.
        beta: The step size of `v`.
        knows_model: Whether the agent knows the rewards and transitions.
        initial_q: A number, an array `[a]` or `[s, a]`, or a `Uniform`.
        initial_v: A number, an array `[s]`, or a `Uniform`.
        ties: At `tau=0`, "random" mixes the best actions evenly and "first" takes the first.
        feedback: With "expected", the agent sees the opponent's policy in place of its action,
            and the first update takes the mean over `b`.
    """

    theta: float = 1.0
    tau: Level = 0.0
    alpha: StepSize = PAPER_ALPHA
    beta: StepSize = PAPER_BETA
    knows_model: bool = True
    initial_q: Initial = 0.0
    initial_v: Initial = 0.0
    ties: str = dataclasses.field(default="random", metadata=STATIC)
    feedback: str = dataclasses.field(default="action", metadata=STATIC_LATER)

    is_local = True

    def __post_init__(self) -> None:
        checks.one_of("feedback", self.feedback, MODELLED)
        check_settings(self, LocalQ)

    @property
    def logit_temperature(self) -> Level:
        return self.tau

    def init(self, view: View) -> Values:
        return Values(
            view.table(self.initial_q, name="initial_q"),
            view.table(self.initial_v, name="initial_v", per_action=False),
        )

    def policy(self, memory: Values, view: View, state: Array) -> Array:
        tau = view.temperature(self.tau, state)
        return respond(memory.q[state], view.legal(state), tau, view.grain, self.ties)

    def update(self, memory: Values, view: View, experience: Experience) -> Values:
        state, visits, policy, action, _, reward, next_state, chance = experience
        q, v = memory.q[state], memory.v
        alpha = self.alpha(visits)

        sight = jnp.where(self.knows_model, self.theta, 0.0)
        informed = (chance < sight) | (sight == 1)  # the compiler can settle the second test
        modelled = worth_of_actions(self.feedback, view, experience, v)
        sampled = reward + view.discount * v[next_state]
        played_step = one_hot(action, view.actions) * jnp.minimum(1, alpha / policy[action])

        change = jnp.where(informed, alpha * (modelled - q), played_step * (sampled - q))
        return Values(
            memory.q.add(state, change),
            v.add(state, self.beta(visits) * ((policy * q).sum() - v[state])),
        )

    def estimates(self, memory: Values) -> Estimates:
        return Estimates(memory.q.values, memory.v.values)


def fictitious_play(**settings: Any) -> LocalQ:
    """Return a `LocalQ`, with any `settings`, that best-responds to the opponent's average play."""
    return LocalQ(**{"alpha": Power(1), **settings})


def smoothed_fictitious_play(tau: Level, **settings: Any) -> LocalQ:
    """Return `fictitious_play` with a logit response, at a temperature `tau` above 0."""
    return fictitious_play(tau=_exploring(tau), **settings)


def individual_q(tau: Level, **settings: Any) -> LocalQ:
    """Return a `LocalQ` that learns from its own rewards alone, at a temperature `tau` above 0."""
    blind: dict[str, Any] = {"theta": 0.0, "knows_model": False}
    if settings.get("feedback") == "expected" and not settings.get("knows_model"):
        raise checks.InputError(
            "individual_q sees only its own rewards, so it has no expected feedback; use "
            "LocalQ(tau=..., feedback='expected')."
        )
    return LocalQ(tau=_exploring(tau), **{**blind, **settings})


def _exploring(tau: Level) -> Level:
    return tau if callable(tau) else checks.positive("tau", tau)
