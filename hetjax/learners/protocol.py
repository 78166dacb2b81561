"""What a learning rule sees, and what it must provide."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax.checks import InputError, brief
from hetjax.numerics.arrays import Flags, PyTree
from hetjax.numerics.schedules import Power, StepSize
from hetjax.numerics.tables import Table


@dataclasses.dataclass(frozen=True)
class View:
    """The game from one agent's seat: `a` is always its own action and `b` the opponent's.

    Attributes:
        discount: The discount, γ.
        grain: The size of the agent's smallest reward other than 0; pass it to `respond`.
    """

    _seat: int
    _rewards: Array  # [s, a1, a2]
    _probabilities: Array  # [s, a1, a2, k]
    _successors: Array | None  # [s, a1, a2, k]
    _legal: tuple[Array, Array]  # [s, a1] and [s, a2]
    discount: Array
    grain: Array

    @property
    def states(self) -> int:
        return len(self._rewards)

    @property
    def actions(self) -> int:
        return self._legal[self._seat].shape[1]

    @property
    def opponent_actions(self) -> int:
        return self._legal[1 - self._seat].shape[1]

    def legal(self, state: ArrayLike | None = None) -> Array:
        """Return the agent's legal actions: `[a]` in one state, or `[s, a]`."""
        return self._legal[self._seat][_or_all(state)]

    def opponent_legal(self, state: ArrayLike | None = None) -> Array:
        """Return the opponent's legal actions: `[b]` in one state, or `[s, b]`."""
        return self._legal[1 - self._seat][_or_all(state)]

    def uniform(self) -> Array:
        """Return the strategy that plays all legal actions alike, `[s, a]`."""
        legal = self.legal().astype(float)
        return legal / legal.sum(1, keepdims=True)

    def lookahead(
        self,
        v: Array,
        state: ArrayLike | None = None,
        opponent_action: ArrayLike | None = None,
        *,
        needed: ArrayLike = True,
    ) -> Array:
        """Return the model's `r + γ Σ p v`, `[s, a, b]`, less the axes that are given.

        `needed` has no effect: the kernel itself skips work whose result is not used.
        """
        pair = (opponent_action, None) if self._seat else (None, opponent_action)
        index = tuple(map(_or_all, (state, *pair)))
        later = v if self._successors is None else jnp.asarray(v)[self._successors[index]]
        chances = self._probabilities[index]
        expected = (chances * jnp.broadcast_to(later, chances.shape)).sum(-1)
        worth = self._rewards[index] + self.discount * expected
        return worth.swapaxes(-1, -2) if self._seat and opponent_action is None else worth

    def table(self, initial: ArrayLike = 0.0, *, per_action: bool = True, name: str = "") -> Table:
        """Return a table `[s, a]`, or `[s]`, filled from a number or an array called `name`."""
        shape = (self.states, self.actions) if per_action else (self.states,)
        given = np.shape(initial)
        if given != shape[len(shape) - len(given) :]:
            raise InputError(
                f"{name or 'a table'} of agent {self._seat + 1} has shape {given}; "
                f"give one number or an array of shape {shape}."
            )
        return Table.of(jnp.broadcast_to(jnp.asarray(initial, float), shape))


def _or_all(index: ArrayLike | None) -> ArrayLike | slice:
    return slice(None) if index is None else index


class Experience(NamedTuple):
    """One stage, as one agent lived it. A rule uses only what its agent is meant to know."""

    state: Array
    visits: Array  # earlier visits to `state`, as a float
    policy: Array  # [a]: what the agent's action was drawn from
    action: Array
    opponent_action: Array
    reward: Array
    next_state: Array
    chance: Array  # a uniform number in (0, 1), the agent's own


class Estimates(NamedTuple):
    """What a result records of an agent; None for an estimate that it lacks."""

    q: Array | None = None  # [s, a]
    v: Array | None = None  # [s]


@runtime_checkable
class Learner(Protocol):
    """A learning rule: a frozen dataclass, registered as a pytree, written for one trial.

    Its numeric fields can be swept. Its memory is any pytree; hold what is per state in a `Table`.
    It may also have an `alpha`, a `logit_temperature` and a `check_legal`, as `Offers` describes.
    """

    def init(self, view: View) -> PyTree:
        """Return the memory before the first stage."""

    def policy(self, memory: PyTree, view: View, state: Array) -> Array:
        """Return the chance of playing each action in `state`, `[a]`; 0 for an illegal one."""

    def update(self, memory: PyTree, view: View, experience: Experience) -> PyTree:
        """Return the memory after a stage."""

    def estimates(self, memory: PyTree) -> Estimates:
        """Return the current `q` and `v`."""


@dataclasses.dataclass(frozen=True)
class Offers:
    """All that a rule may have beside `Learner`'s four methods. Each is None if it does not."""

    rule: Learner

    @property
    def alpha(self) -> StepSize | None:
        """The step size of its fastest estimate, which also weights the opponent's `pi`."""
        alpha = getattr(self.rule, "alpha", None)
        return alpha if callable(alpha) else None

    @property
    def logit_temperature(self) -> float | None:
        """The temperature of the logit equilibrium that its values approach, for `diagnose`."""
        return getattr(self.rule, "logit_temperature", None)

    @property
    def check_legal(self) -> Callable[[Flags], None] | None:
        """Raises a ValueError, before anything runs, if it cannot play these actions, `[s, a]`."""
        return getattr(self.rule, "check_legal", None)


Agents = tuple[Learner, Learner]


def averaging_step(agents: Agents, seat: int) -> StepSize:
    """An agent's `pi` moves with the opponent's α, or else its own, or else 1 / (t + 1)."""
    alphas = (Offers(agents[i]).alpha for i in (1 - seat, seat))
    return next((alpha for alpha in alphas if alpha is not None), Power(1))


def check_agents(agents: object) -> Agents:
    if not isinstance(agents, tuple | list) or len(agents) != 2:
        raise InputError(f"agents is {brief(agents)}; give a pair, such as (LocalQ(), LocalQ()).")
    for seat, agent in enumerate(agents, 1):
        if isinstance(agent, type) or not isinstance(agent, Learner):
            raise InputError(
                f"agent {seat} is {brief(agent)}; give a learner such as LocalQ(), or an object "
                "with the methods init, policy, update and estimates."
            )
        if not dataclasses.is_dataclass(agent) or jax.tree_util.all_leaves([agent]):
            raise InputError(
                f"agent {seat}, a {type(agent).__name__}, is not a pytree; decorate its class "
                "with jax.tree_util.register_dataclass and dataclasses.dataclass(frozen=True)."
            )
    return agents[0], agents[1]
