"""A user's rule that returns the wrong shape is told so."""

import dataclasses

import jax
import jax.numpy as jnp
import pytest

import hetjax as hj
from hetjax.learners import Estimates
from tests.helpers import PAPER, adding


def run(**members):
    """Play a rule that adds 1 to `v` on each stage, but for these members."""
    rule = type("Rule", (adding(lambda: 1),), members)
    rule = jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(rule))
    return hj.simulate(PAPER, (hj.Stationary([0.5, 0.5]), rule()), 99, 1, record=1).squeeze()


@pytest.mark.parametrize(
    ("method", "returned", "message"),
    [
        ("policy", lambda: jnp.ones(3) / 3, r"policy gives float64\[3\]; .* each action, \[2\]"),
        ("policy", lambda: jnp.ones(1) / 2, r"policy gives float64\[1\]"),
        ("policy", lambda: None, "policy gives None"),
        ("update", lambda: jnp.zeros(3), r"update turns .* from float64\[2\] into float64\[3\]"),
        ("update", lambda: jnp.zeros(2, int), r"update turns .* into int64\[2\]"),
        ("update", lambda: (jnp.zeros(2),), r"update turns .* into \("),
        ("update", lambda: None, "update turns .* into None"),
        ("update", lambda: "done", "update turns .* into a str"),
        ("estimates", lambda: Estimates(v=jnp.zeros(3)), r"estimates gives .*v='float64\[3\]'"),
        ("estimates", lambda: Estimates(q=jnp.zeros((2, 3))), r"estimates .* with q \[2, 2\]"),
        ("estimates", lambda: None, "estimates gives None"),
        ("estimates", lambda: {"q": None, "v": jnp.zeros(2)}, "estimates gives {"),
        ("estimates", lambda: jnp.zeros(2), "estimates gives float64"),
        ("init", lambda: {"name": "mine"}, "init gives .*a str"),
    ],
)
def test_a_wrong_shape_is_named(method, returned, message):
    with pytest.raises(ValueError, match=f"agent 2's {message}"):
        run(**{method: lambda *_: returned()})


def test_a_memory_that_is_changed_in_place_is_checked_too():
    def update(self, memory, view, seen):
        memory["v"] = jnp.zeros(3)
        return memory

    with pytest.raises(ValueError, match="update turns its memory"):
        run(init=lambda *_: {"v": jnp.zeros(2)}, update=update)


def test_one_row_of_q_stands_for_every_state():
    q = run(estimates=lambda _, v: Estimates(q=v + jnp.arange(2))).q.sel(agent=2)
    assert q.values.tolist() == [[99, 100]] * 2


def test_what_a_rule_offers_passes_through():
    # A step of 1 leaves only the last action in the average, which 1 / (t + 1) does not.
    assert set(run(alpha=hj.Power(0)).pi.values.ravel()) == {0, 1}
    assert not set(run().pi.values.ravel()) & {0, 1}
