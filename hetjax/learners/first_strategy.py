"""The strategy from which a rule starts: uniform, given, or drawn anew for each trial."""

import enum
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetjax import checks
from hetjax.checks import InputError, brief
from hetjax.learners.view import View
from hetjax.numerics.arrays import Flags
from hetjax.numerics.uniform import Uniform

FirstStrategy: TypeAlias = ArrayLike | Uniform | str | None


class EqualWeights(float):
    """Stands for None. Unlike None it is a leaf, so a sweep can put strategies in its place."""

    def __repr__(self) -> str:
        return "None"


@jax.tree_util.register_static
class Drawn(enum.StrEnum):
    """A word that JAX leaves alone, in a field that otherwise holds numbers."""

    RANDOM = "random"

    def __repr__(self) -> str:
        return repr(self.value)


def as_first_strategy(name: str, value: object) -> FirstStrategy:
    if value is None or isinstance(value, EqualWeights):
        return EqualWeights(1)
    if isinstance(value, str):
        return Drawn(checks.one_of(name, value, [Drawn.RANDOM.value]))
    if isinstance(value, Uniform):
        checks.number(f"{name}'s low", value.low, 0)
        checks.positive(f"{name}'s high", value.high)
        return value
    return as_strategy(name, value)


def as_strategy(name: str, value: object) -> ArrayLike:
    strategy = checks.within(name, value, 0, 1)
    if isinstance(strategy, np.ndarray | float) and (
        np.ndim(strategy) not in (1, 2) or (abs(np.sum(strategy, -1) - 1) > 1e-6).any()
    ):
        raise InputError(
            f"{name} is {brief(value)}; give probabilities [a] or [s, a] that sum to 1 over the "
            "actions."
        )
    return strategy


def check_playable(initial: np.ndarray, legal: Flags) -> None:
    """Refuse a first strategy that has only illegal actions in some state."""
    if initial.shape not in (legal.shape, legal.shape[1:]):
        raise InputError(
            f"initial has shape {initial.shape}; give {legal.shape} or {legal.shape[1:]}."
        )
    if not (is_playable := (initial * legal).any(1)).all():
        raise InputError(
            f"initial plays only illegal actions in state {is_playable.argmin()}; give a legal "
            "action some probability."
        )


def first_strategy(initial: FirstStrategy, view: View) -> Array:
    """Return probabilities `[s, a]`. Illegal actions get 0, and the others are scaled up."""
    if isinstance(initial, str):  # exponential weights make every strategy equally likely
        weights = -jnp.log(view.table(Uniform(0, 1), name="initial").values)
    else:
        weights = view.table(initial, name="initial").values  # type: ignore[arg-type]
    weights = jnp.where(view.legal(), weights, 0)
    return weights / weights.sum(1, keepdims=True)
