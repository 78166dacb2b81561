"""A rule may draw its own action. That changes the speed, and never the play."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from hetjax.learners import Estimates
from hetjax.testing import check_learner
from tests.helpers import assert_same_paths, with_slow

rule = lambda cls: jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))  # noqa: E731
PRICING = hj.repeated_game(hj.games.logit_pricing(9), discount=0.9)
MASKED = hj.stochastic_game(
    np.eye(5)[None], np.ones((1, 5, 5, 1)), 0, legal=([[1, 0, 1, 1, 1]], [[1] * 5])
)
FALLING = hj.Exponential(2e-3, clock="stage")
#: A game, an agent for each seat, and the options.
CASES = {
    "until": (PRICING, hj.QLearning(FALLING, initial_q=hj.Uniform(2, 3)), {"until": hj.Stable(15)}),
    "ties": (PRICING, hj.QLearning(0.2, alpha=1), {}),
    "masks": (MASKED, hj.QLearning(0.3), {}),
    "sweep": (PRICING, hj.QLearning(), {"sweep": {"tau1": [0, 0.1], "epsilon": [0, 1e-9, 1]}}),
    "three firms": (
        hj.repeated_game(hj.games.logit_pricing(4, firms=3), discount=0.9),
        hj.QLearning(FALLING, alpha=0.15, initial_q=hj.Uniform(1, 2)),
        {"until": hj.Stable(15)},
    ),
    "six firms": (hj.games.cournot(6, 9), hj.QLearning(FALLING, alpha=0.5), {}),
}


@pytest.mark.parametrize("name", with_slow(CASES, quick=["ties"]))
def test_q_learning_plays_as_the_reference_does(name, force_width):
    force_width(4)
    game, agent, options = CASES[name]
    options = {"record": 3, "keep": ["q", "v", "tries"], **options}
    on_kernel, in_numpy = (
        hj.simulate(game, [agent] * game.agents, 1500, 3, backend=backend, **options)
        for backend in ("kernel", "numpy")
    )
    assert_same_paths(on_kernel, in_numpy)
    if "until" in options:
        np.testing.assert_array_equal(on_kernel.stopped_at, in_numpy.stopped_at)
        assert on_kernel.stopped_at.min() < 1500


def always_last(self, memory, view, state):
    return jnp.eye(view.actions)[-1]


@rule
class Subclass(hj.QLearning):
    is_local, policy = True, always_last


@rule
class Wrapper:
    inner: hj.QLearning = dataclasses.field(default_factory=hj.QLearning)

    policy = always_last

    def __getattr__(self, name):
        return getattr(vars(self)["inner"], name)

    def init(self, view):
        return self.inner.init(view)

    def update(self, memory, view, experience):
        return self.inner.update(memory, view, experience)

    def estimates(self, memory):
        return self.inner.estimates(memory)


def plays(agent, game=PRICING, **options):
    """Return how often agent 1 plays each action in 200 stages."""
    result = hj.simulate(game, (agent, hj.QLearning()), 200, 1, record=1, keep="plays", **options)
    return result.plays.values.reshape(game.shape).sum((0, 2)).tolist()


@pytest.mark.parametrize("how", ["subclass", "wrapper", "patch"])
def test_another_policy_does_not_inherit_the_shortcut(how, monkeypatch):
    if how == "patch":
        monkeypatch.setattr(hj.QLearning, "policy", always_last)
    agent = {"subclass": Subclass, "wrapper": Wrapper, "patch": hj.QLearning}[how]()
    assert plays(agent) == [0] * 8 + [200]


def drawing(quick_draw):
    """Return a rule whose policy plays action 0."""

    class Drawer:
        unused: float = 0.0

        def init(self, view):
            return jnp.zeros(())

        def policy(self, memory, view, state):
            return jnp.eye(view.actions)[0]

        def update(self, memory, view, experience):
            return memory

        def estimates(self, memory):
            return Estimates()

    Drawer.quick_draw = lambda self, memory, view, state, uniform: quick_draw(uniform)
    return rule(Drawer)()


def test_a_users_draw_counts_only_where_it_is_sure_and_legal():
    assert plays(drawing(lambda u: (2, True)), MASKED) == [0, 0, 200, 0, 0]
    first, _, third, *_ = plays(drawing(lambda u: (2, u < 0.25)), MASKED)
    assert (first + third, 25 < third < 75) == (200, True)
    off = drawing(lambda u: (jnp.array([-1, 1, 5, 2**32 + 2])[(u * 4).astype(int)], True))
    assert plays(off, MASKED) == [200, 0, 0, 0, 0]


def test_check_learner_finds_a_draw_that_disagrees_with_the_policy():
    with pytest.raises(AssertionError, match="quick_draw"):
        check_learner(drawing(lambda u: (2, u < 0.5)), hj.games.rock_paper_scissors())


@pytest.mark.parametrize("given", [1, (1.5, True), (jnp.zeros(2, int), True), (1, 1)])
def test_a_draw_of_the_wrong_form_is_refused(given):
    with pytest.raises(ValueError, match="agent 1's quick_draw gives .* one whole number and one"):
        plays(drawing(lambda u: given))
