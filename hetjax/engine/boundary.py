"""Checks the shape of all that a user's rule returns, while the rule is traced."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.checks import InputError
from hetjax.learners.protocol import Estimates, Experience, Learner, Offers, QuickDraw
from hetjax.learners.view import View
from hetjax.numerics.arrays import PyTree


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Checked:
    """A rule that does just what `rule` does, or raises an error that names the fault."""

    rule: Learner
    seat: int = dataclasses.field(metadata={"static": True})
    shape: tuple[int, int] = dataclasses.field(metadata={"static": True})  # states, own actions

    def __getattr__(self, name: str) -> object:
        return getattr(self.rule, name)

    @property
    def __wrapped__(self) -> Learner:
        return self.rule

    @property
    def is_local(self) -> bool:
        return Offers(self.rule).is_local

    @property
    def likeliest(self) -> Callable[[PyTree, View, Array], Array] | None:
        return Offers(self.rule).likeliest

    @property
    def quick_draw(self) -> QuickDraw | None:
        if not (quick_draw := Offers(self.rule).quick_draw):
            return None

        def checked(*arguments: Any) -> tuple[Array, Array]:
            given = quick_draw(*arguments)
            with self._blaming("quick_draw gives", given, "one whole number and one bool"):
                action, is_sure = map(jnp.asarray, given)
                chex.assert_shape([action, is_sure], ())
                chex.assert_type([action, is_sure], [jnp.integer, bool])
            return action, is_sure

        return checked

    def init(self, view: View) -> PyTree:
        memory = self.rule.init(view)
        with self._blaming("init gives", memory, "arrays, or tuples and dicts of them"):
            return jax.tree.map(jnp.asarray, memory)

    def policy(self, memory: PyTree, view: View, state: Array) -> Array:
        policy = self.rule.policy(memory, view, state)
        with self._blaming("policy gives", policy, f"a chance for each action, [{view.actions}]"):
            chex.assert_shape(policy, (view.actions,))
        return policy

    def update(self, memory: PyTree, view: View, experience: Experience) -> PyTree:
        # Copied first, since a rule may change a dict in place.
        before = jax.tree.map(jnp.asarray, memory)
        after = self.rule.update(memory, view, experience)
        deed = f"update turns its memory from {_describe(before)} into"
        with self._blaming(deed, after, "the structure, shapes and dtypes that init does"):
            chex.assert_trees_all_equal_shapes_and_dtypes(before, jax.tree.map(jnp.asarray, after))
        return after

    def estimates(self, memory: PyTree) -> Estimates:
        estimates = self.rule.estimates(memory)
        states, actions = self.shape
        wanted = f"Estimates with q [{states}, {actions}] and v [{states}], or None for either"
        with self._blaming("estimates gives", estimates, wanted):
            # Unpacking a dict gives its keys, which are no arrays.
            q, v = (None if x is None else jnp.asarray(x) for x in estimates)
            chex.assert_is_broadcastable(() if q is None else np.shape(q), self.shape)
            chex.assert_equal((states,) if v is None else np.shape(v), (states,))
        return Estimates(q, v)

    @contextlib.contextmanager
    def _blaming(self, deed: str, returned: PyTree, wanted: str) -> Iterator[None]:
        try:
            yield
        except (AssertionError, AttributeError, TypeError, ValueError):
            raise InputError(
                f"agent {self.seat + 1}'s {deed} {_describe(returned)}; return {wanted}."
            ) from None


def _describe(tree: PyTree) -> str:
    def of_leaf(leaf: object) -> str:
        try:
            kind = jax.typeof(leaf)
        except TypeError:
            return f"a {type(leaf).__name__}"
        return f"{kind.dtype}{list(kind.shape)}"

    return str(jax.tree.map(of_leaf, tree))
