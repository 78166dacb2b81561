"""A user's subclass of a built-in rule, and a rule whose class changes after JAX has seen it."""

import dataclasses

import jax
import numpy as np
import pytest
import xarray as xr

import hetjax as hj
from hetjax.learners.built_in import RULES
from hetjax.learners.protocol import Offers, check_agents
from tests.helpers import PAPER, SMOOTH, adding, assert_same_paths


def subclass(base, *fields, **namespace):
    made = dataclasses.make_dataclass(
        "Own", fields, bases=(base,), namespace=namespace, frozen=True
    )
    made.__module__ = __name__
    return jax.tree_util.register_dataclass(made)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Paid(hj.QLearning):
    bonus: float = 0.0

    def __post_init__(self):
        super().__post_init__()
        if self.bonus < 0:
            raise ValueError("bonus is negative")

    def update(self, memory, view, seen):
        return super().update(memory, view, seen._replace(reward=seen.reward + self.bonus))


@pytest.mark.parametrize("name", RULES)
def test_a_subclass_that_changes_nothing_plays_as_its_base(name):
    base, arguments = RULES[name], [[0.3, 0.7]] if name == "stationary" else []
    found, expected = (
        hj.simulate(PAPER, (rule(*arguments), SMOOTH[1]), 30, 3, record=2)
        for rule in (subclass(base), base)
    )
    assert_same_paths(found, expected, 0)


def test_a_subclass_is_swept_stored_and_diagnosed(tmp_path):
    sweep = {"bonus": [0, 2], "alpha": [0.5, 1], "epsilon1": [0.5]}
    agents = Paid(alpha=0.1), hj.Stationary([1, 0])
    result = hj.simulate(hj.matrix_game(np.ones((2, 2))), agents, 1, 3, sweep=sweep)
    # After one stage the played action is worth alpha * (1 + bonus).
    assert result.v.sel(agent=1).mean("trial").squeeze().values.tolist() == [[0.5, 1], [1.5, 3]]
    result.to_netcdf(tmp_path / "result.nc")
    error = hj.diagnose(tmp_path / "result.nc").error.sel(agent=1)
    xr.testing.assert_allclose(error, result.v.sel(agent=1) - 1)


def test_a_subclass_keeps_its_checks_and_those_of_its_base():
    with pytest.raises(ValueError, match="epsilon is 2"):
        Paid(epsilon=2)
    for sweep, message in (({"epsilon": [2]}, "epsilon is 2"), ({"bonus": [-1]}, "negative")):
        with pytest.raises(ValueError, match=message):
            hj.simulate(PAPER, (Paid(), Paid()), 1, sweep=sweep)


def test_a_subclass_inherits_no_promise():
    plain, local = check_agents([subclass(hj.LocalQ)(), subclass(hj.LocalQ, is_local=True)()])
    assert (Offers(plain).is_local, Offers(local).is_local) == (False, True)
    assert "does not follow Family 1 or 2" in hj.guarantees(PAPER, (plain, local)).reasons[0]


def test_a_subclass_that_derives_a_number_is_told_to_use_a_property():
    def derive(self):
        hj.QLearning.__post_init__(self)
        object.__setattr__(self, "half", self.epsilon / 2)

    with pytest.raises(ValueError, match="sets 'half' .* Make it a property"):
        hj.simulate(PAPER, [subclass(hj.QLearning, __post_init__=derive)()] * 2, 1)


@pytest.mark.slow
def test_a_subclass_meets_the_contract():
    hj.testing.check_learner(Paid(hj.Exponential(0.1, clock="stage"), bonus=1))


def reloaded(old, *fields):
    """Give a registered class more fields in place, as IPython's %autoreload does."""
    new = dataclasses.make_dataclass("New", fields, bases=(old,), frozen=True, kw_only=True)
    old.__init__, old.__dataclass_fields__ = new.__init__, new.__dataclass_fields__
    return old


@pytest.mark.parametrize(
    ("field", "value"),
    [
        (("gain", float, 1.0), 2.0),
        (("gain", float), 2.0),
        (("gain", object, None), np.ones(2)),
        (("gain", object, abs), round),
        (("gain", object, hj.Power(1)), hj.Power(0.5)),
        (("gain", list, dataclasses.field(default_factory=list)), [1.0]),
    ],
)
def test_a_field_that_jax_does_not_know_is_flagged(field, value):
    agent = reloaded(adding(lambda: 1), field)(gain=value)
    holder = adding(lambda: 1)(unused=agent)
    for each in (agent, holder):
        with pytest.raises(ValueError, match="agent 2 would lose its value of gain"):
            hj.simulate(PAPER, (SMOOTH[0], each), 1)


def test_such_a_field_does_no_harm_at_its_default():
    agent = reloaded(adding(lambda: 1), ("gain", float, 1.0))()
    assert (hj.simulate(PAPER, (agent, agent), 3, record=1).v == 3).all()
    with pytest.raises(ValueError, match="would lose its value of gain"):
        hj.simulate(PAPER, (agent, agent), 3, sweep={"case": {"a": {"gain": 2.0}}})


def test_a_reloaded_subclass_uses_its_new_field():
    rule = subclass(hj.Stationary)
    hj.simulate(PAPER, (rule([1, 0]), SMOOTH[1]), 1)
    reloaded(rule, ("action", int, 0)).policy = lambda self, *_: jax.nn.one_hot(self.action, 2)
    result = hj.simulate(PAPER, (rule([1, 0], action=1), SMOOTH[1]), 5, record=1, keep="plays")
    assert (result.plays.sel(action1=1).sum(["state", "action2"]) == 5).all()
