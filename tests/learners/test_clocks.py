"""Schedules, what they count, and random first tables."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.special import expit

import hetjax as hj
from hetjax.learners import Estimates
from tests.engine.test_records import SWAPPING
from tests.helpers import PAPER, SMOOTH, B, assert_same_paths, awkward_game

ONES = hj.stochastic_game(np.ones((2, 2, 2)), SWAPPING.transitions, 0, start=0)
OTHER = hj.Stationary([1, 0])


def own(game, agent, stages, name, **options):
    result = hj.simulate(game, (agent, OTHER), stages, 1, record=[stages], keep=name, **options)
    return result[name].sel(agent=1, trial=0, stage=stages).values


@pytest.mark.parametrize("backend", ["kernel", "numpy"])
@pytest.mark.parametrize(("clock", "counts"), [(None, [3, 2]), ("stage", [5, 5])])
def test_a_temperature_above_1_falls_by_its_clock(backend, clock, counts):
    # With steps of 0, q stays at (0, 4). After 5 stages the states have had 3 and 2 visits.
    agent = hj.LocalQ(tau=hj.Power(1, scale=50, clock=clock, floor=2), alpha=0, initial_q=[0, 4])
    expected = expit(4 / (2 + 48 / np.add(counts, 1)))
    np.testing.assert_allclose(own(ONES, agent, 5, "policy", backend=backend)[:, 1], expected)


@pytest.mark.parametrize("rule", [hj.QLearning, hj.JointQ])
def test_exploration_falls_exponentially_and_is_swept(rule):
    game = hj.matrix_game([[1, 1], [0, 0]])
    agent = rule(epsilon=hj.Exponential(1, 0.8, 0.2))
    found = own(game, agent, 30, "policy", sweep={"epsilon1_rate": [0.01, 0.1]})[:, 0, 1]
    np.testing.assert_allclose(found, (0.2 + 0.6 * np.exp([-0.3, -3])) / 2)


@pytest.mark.parametrize(
    ("clock", "counts"), [(None, [0, 1]), ("state", [0, 1]), ("stage", [1, 3])], ids=str
)
def test_a_step_counts_what_its_clock_says(clock, counts):
    # State 1 is visited at stages 1 and 3, and each visit moves q towards 1.
    steps = hj.Exponential(0.5, 0.5, clock=clock), hj.Schedule(lambda t: jnp.exp(-t / 2) / 2, clock)
    for alpha in steps:
        found = own(ONES, hj.LocalQ(alpha=alpha), 4, "q")[1, 0]
        assert found == pytest.approx(1 - np.prod(1 - 0.5 * np.exp(-0.5 * np.array(counts))))


def test_a_number_is_a_constant_step_that_can_be_swept_by_its_name():
    found = own(ONES, hj.LocalQ(alpha=0.1), 6, "q", sweep={"alpha": [0.1, 0.5]})[:, 0, 0]
    np.testing.assert_allclose(found, [1 - 0.9**3, 1 - 0.5**3])


FALLING = hj.Exponential(0.05, 3, 0.1, "stage")
STARTS = {"initial_q": hj.Uniform(-1, 2), "initial_v": hj.Uniform(0, 1)}


@pytest.mark.slow
@pytest.mark.parametrize(
    "agents",
    [
        (
            hj.LocalQ(0.5, FALLING, hj.Power(0.5, clock="stage"), 0.1, **STARTS),
            hj.QLearning(hj.Power(0.3), FALLING, hj.Power(0.6, clock="state"), hj.Uniform(0, 1)),
        ),
        (
            hj.JointQ(hj.Power(1, scale=9), synchronous=True, epsilon=hj.Exponential(0.1)),
            hj.ActorCritic(tau=hj.Schedule(optax.linear_schedule(2, 0, 40), "stage"), **STARTS),
        ),
    ],
)
def test_schedules_and_draws_are_the_same_on_every_path(agents):
    kernel, *others = (
        hj.simulate(awkward_game(), agents, 60, 2, keep=["v", "q", "pi", "policy"], backend=x)
        for x in ("kernel", "vmap", "numpy")
    )
    for other in others:
        assert_same_paths(kernel, other)


def test_first_tables_differ_by_trial_agent_and_table_but_not_by_cell():
    agent = hj.LocalQ(initial_q=hj.Uniform(10, 20), initial_v=hj.Uniform(10, 20))
    sweep = {"initial_q_high": [20, 30], "rule": {"own": {}, "other": {"tau1": FALLING}}}
    first = hj.simulate(PAPER, [agent] * 2, 1, 2000, sweep=sweep, record=[0]).sel(stage=0)
    q, v = (first[x].sel(initial_q_high=20, rule="own").values.reshape(2000, -1) for x in "qv")
    draws = np.hstack([q, v])
    assert 10 < draws.min() < 10.01 < 19.99 < draws.max() < 20
    np.testing.assert_allclose(np.cov(draws.T) * 12 / 100, np.eye(12), atol=0.08)
    np.testing.assert_allclose(
        first.q.sel(initial_q_high=30, rule="other").values.reshape(2000, -1), 2 * q - 10
    )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Reader:
    """Notes the clocks in `q`, and its own draws in `v`."""

    alpha: object = dataclasses.field(default_factory=lambda: hj.Power(1, clock="stage"))

    def init(self, view):
        drawn = [view.table(hj.Uniform(0, 1), per_action=False)[0] for _ in range(2)]
        return jnp.zeros((2, 2)), jnp.array([drawn[0] - drawn[1], jax.random.normal(view.key)])

    def policy(self, memory, view, state):
        return view.uniform()[state]

    def update(self, memory, view, seen):
        noted = [[view.stage, view.visits(0)], [view.visits()[1], self.alpha(seen.visits)]]
        return jnp.array(noted), memory[1]

    def estimates(self, memory):
        return Estimates(*memory)


@pytest.mark.slow
def test_a_users_rule_has_the_same_clocks_and_draws():
    np.testing.assert_allclose(own(ONES, Reader(), 6, "q"), [[5, 3], [2, 1 / 6]])
    drawn = hj.simulate(ONES, [Reader()] * 2, 1, 3, keep="v").v.values
    assert len(np.unique(drawn)) == drawn.size
    hj.testing.check_learner(Reader(), ONES)


def test_a_clock_that_could_not_run_is_refused():
    field = dataclasses.field(default=hj.Power(1, clock="stage"), metadata={"static": True})
    rule = dataclasses.make_dataclass(
        "Own", [("alpha", object, field)], bases=(Reader,), frozen=True
    )
    with pytest.raises(ValueError, match="static field"):
        own(ONES, jax.tree_util.register_dataclass(rule)(), 1, "q")


@pytest.mark.parametrize("backend", ["kernel", "numpy"])
def test_a_temperature_that_turns_negative_is_reported(backend):
    agent = hj.LocalQ(tau=lambda t: jnp.where(t == 11, -1.0, 1.0))
    with pytest.raises(FloatingPointError):
        own(ONES, agent, 40, "q", backend=backend)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hj.Power(1, clock="stages"), "Did you mean 'stage'"),
        (lambda: hj.Exponential(-1), "rate is -1"),
        (lambda: hj.QLearning(hj.Exponential(1, 2)), "epsilon's scale is 2"),
        (lambda: hj.LocalQ(tau=optax.linear_schedule(1, -1, 5)), "tau gives -0.2"),
        (lambda: hj.Uniform(2, 1), "swap them"),
        (lambda: own(ONES, hj.LocalQ(alpha=0.1), 1, "q", sweep={"alpha": [2]}), "from 0 to 1"),
        (
            lambda: own(
                ONES, hj.QLearning(hj.Exponential(1)), 1, "q", sweep={"epsilon_floor": [2]}
            ),
            "floor is 2",
        ),
        (
            lambda: hj.simulate(PAPER, (SMOOTH[0], hj.LocalQ(tau=FALLING)), 1, sweep={"tau": [1]}),
            "sweep tau1, or a number inside",
        ),
    ],
)
def test_misuse_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"tau": hj.Power(1)}, "tau is a schedule"),
        ({"alpha": hj.Power(0.96, clock="stage")}, "counts stages"),
        ({"alpha": hj.Power(0.96, floor=0.01)}, "has a floor"),
        ({"alpha": 0.1}, "Assumption 1 fails"),
        ({"beta": hj.Exponential(0.1)}, "Assumption 2 cannot be checked"),
    ],
)
def test_nothing_is_guaranteed_beyond_the_papers_schedules(settings, reason):
    for other in (hj.LocalQ(**settings), hj.Stationary([0.5, 0.5])):
        promise = hj.guarantees(PAPER, (hj.LocalQ(**settings), other))
        assert (promise.applies, promise.band, reason in promise.reasons[0]) == (False, None, True)


def test_a_falling_temperature_is_diagnosed_without_a_logit_target():
    agents = [hj.individual_q(hj.Power(1, scale=5, floor=0.002))] * 2
    report = hj.diagnose(hj.simulate(hj.matrix_game(B), agents, 300, 4))
    assert (report.logit.isnull() & np.isclose(abs(report.exact), 1 / 7)).all()
    assert report.locked_in.notnull().all()
    assert "lyapunov" not in report
