"""One contract over every rule, each rule against its NumPy twin, and what each should learn."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import hetjax as hj
from hetjax.compiler import primitives
from hetjax.engine import kernel
from hetjax.learners import Estimates, one_hot
from hetjax.learners.built_in import RULES
from hetjax.results import provenance
from hetjax.results.dataset import experiment_of
from hetjax.testing import check_learner
from hetjax.testing.rules import awkward_games
from tests.helpers import PAPER, B, assert_same_paths, with_slow
from tests.learners.test_local_q import SWAP

SMALL, LARGE = awkward_games()
MODEL = {"tau": [0, 0.3], "knows_model": [True, False]}
#: Each rule, a sweep over its settings, and the games to try.
CASES = {
    "local_q": (hj.LocalQ(0.5, 0.3), MODEL, [SMALL]),
    "joint_q": (hj.JointQ(0.3), MODEL, [SMALL, LARGE]),
    "synchronous": (hj.JointQ(0.3, synchronous=True), MODEL, [LARGE]),
    "actor_critic": (
        hj.ActorCritic(optax.adam, tau=0.1, theta=0.5),
        {"learning_rate": [0.02, 0.1]},
        [SMALL, LARGE],
    ),
    "q_learning": (hj.QLearning(), {"tau": [0, 0.3], "epsilon": [0, 0.2]}, [LARGE]),
    "minimax_q": (hj.MinimaxQ(initial_q=hj.Uniform(0, 1)), {"epsilon": [0.1, 0.5]}, [LARGE]),
    "minimax_q with ties": (hj.MinimaxQ(initial_q=1, initial_v=1), {}, [SMALL]),
    "regret_matching": (hj.RegretMatching(), {"plus": [False, True], "epsilon": [0, 0.2]}, [SMALL]),
    "hedge": (
        hj.Hedge(hj.Power(0.5, scale=2), 1, initial="random"),
        {"kind": {x: {"feedback": x} for x in ("expected", "action", "payoff")}},
        [SMALL],
    ),
    "projected_gradient": (
        hj.ProjectedGradient(0.3, feedback="payoff", initial=hj.Uniform(0, 1), epsilon=0.1),
        {"optimism": [0, 1]},
        [LARGE],
    ),
    "stationary": (hj.Stationary([0.2, 0.8]), {}, [PAPER]),
}


@pytest.mark.parametrize("name", with_slow(CASES, quick=["local_q", "minimax_q"]))
def test_a_rule_meets_the_contract_on_the_kernel_and_follows_its_twin(name):
    learner, sweep, games = CASES[name]
    for game in games:
        check_learner(learner, game)  # a warning of the slow path would be an error here
        fast, slow = (
            hj.simulate(game, [learner] * 2, 80, 2, sweep=sweep, backend=x)
            for x in ("jax", "numpy")
        )
        assert_same_paths(fast, slow)
    assert not provenance.python_code(experiment_of(fast))


def test_rules_keep_the_names_that_results_store():
    released = {"local_q": hj.LocalQ, "joint_q": hj.JointQ, "actor_critic": hj.ActorCritic}
    released |= {"q_learning": hj.QLearning, "stationary": hj.Stationary}
    assert RULES.items() >= released.items()


def test_every_rule_is_public_and_has_a_case():
    assert all(getattr(hj, rule.__name__) is rule for rule in RULES.values())
    assert set(RULES) <= set(CASES)


@pytest.mark.parametrize("stranger", [hj.JointQ(), hj.ActorCritic(), hj.QLearning()])
def test_nothing_is_guaranteed_beyond_the_paper(stranger):
    for other in (hj.LocalQ(), hj.Stationary([0.5, 0.5])):
        promise = hj.guarantees(PAPER, (other, stranger))
        assert (promise.applies, promise.band, promise.results) == (False, None, {})


def first_stages(agent, stages):
    """Agent 1's records in states that alternate, against an opponent who always plays 1."""
    game = hj.stochastic_game([B, [[4, 0], [2, 6]]], SWAP, 0.5, start=0)
    result = hj.simulate(game, (agent, hj.Stationary([0, 1])), stages, 1, backend="numpy")
    return result.sel(trial=0, agent=1, stage=stages)


def test_joint_q_by_hand():
    # At first v = (1, 4). Then belief[0] = (0, 1) and Q[0] = B + 4/2. Without the model, Q starts
    # at 0, and each entry that is tried takes its reward: -1, then 0, then 1.
    np.testing.assert_allclose(first_stages(hj.JointQ(), 1).q, [[1, 3], [2, 4]])
    np.testing.assert_allclose(first_stages(hj.JointQ(synchronous=True), 1).v, [3, 4.5])
    blind = first_stages(hj.JointQ(knows_model=False, ties="first"), 3)
    np.testing.assert_allclose(blind.q, [[-1, 1], [0, 0]])


def test_q_learning_by_hand():
    # It plays 1 thrice: q[0, 1] = 1 + 2/2, q[1, 1] = 6 + 2/2, and q[0, 1] = (2 + (1 + 7/2)) / 2.
    agent = hj.QLearning(0, alpha=hj.Power(1), initial_q=[0, 2])
    np.testing.assert_allclose(first_stages(agent, 3).q, [[0, 3.25], [0, 7]])


@pytest.mark.usefixtures("float64")
def test_the_actor_climbs_the_gradient_only_in_the_visited_state():
    agent, q = (
        hj.ActorCritic(
            optax.sgd(0.5), 2, tau=0.3, initial_q=[1, 3], alpha=hj.Power(0, scale=1e-300)
        ),
        np.array([1.0, 3]),
    )
    game, logits = (
        hj.stochastic_game([B, B], np.full((2, 2, 2, 2), [1.0, 0]), 0, start=0),
        jnp.zeros(2),
    )
    state, step = hj.init(game, (agent, agent), jax.random.key(0)), jax.jit(hj.step)
    for _ in range(3):
        state, _ = step(game, (agent, agent), state)
        logits += jax.grad(lambda x: jax.nn.softmax(x) @ (q - 0.3 * jax.nn.log_softmax(x)))(logits)
    np.testing.assert_allclose(state.memories[0].logits.values, [logits, [0, 0]], rtol=1e-12)


@pytest.mark.parametrize(
    "agents",
    [
        (hj.JointQ(beta=hj.Power(0.6)), hj.QLearning()),
        (
            hj.ActorCritic(alpha=hj.Power(0.5), beta=hj.Power(0.6)),
            hj.JointQ(beta=hj.Power(0.6), knows_model=False),
        ),
    ],
)
def test_different_rules_together_value_two_alternating_states(agents):
    game = hj.stochastic_game([np.ones((2, 2)), np.zeros((2, 2))], SWAP, 0.5)
    agents = agents[0], dataclasses.replace(agents[1], tau=0.2)
    v = hj.simulate(game, agents, 20_000, 4, record=1, keep="v").v
    assert abs(v - np.array([[4, 2], [-4, -2]]) / 3).max() < 0.01


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Counter:
    """A rule written in everyday jax.numpy, with a flaw of choice."""

    flaw: str = dataclasses.field(default="", metadata={"static": True})

    def init(self, view):
        return jnp.ones((view.states, view.actions))

    def policy(self, counts, view, state):
        weights = counts[state] * (view.legal(state) | (self.flaw == "illegal"))
        return weights / weights.sum() + (self.flaw == "heavy")

    def update(self, counts, view, experience):
        if self.flaw == "slow":
            return counts + jnp.linalg.cholesky(jnp.diag(counts[0])).sum(0) / 9
        played = jnp.outer(
            one_hot(experience.state, view.states), one_hot(experience.action, view.actions)
        )
        favourite = jax.lax.cond(experience.reward > 0.5, jnp.argmax, jnp.argmin, counts[0])
        counts += played @ jnp.eye(view.actions) + 0.1 * favourite
        return counts[0] if self.flaw == "shrinks" else counts

    def estimates(self, counts):
        return Estimates(q=counts)


@pytest.mark.slow
def test_everyday_jax_numpy_runs_on_the_kernel():
    check_learner(Counter())
    with pytest.raises(ValueError, match="has no Counter"):
        hj.simulate(PAPER, [Counter()] * 2, 5, backend="numpy")


@pytest.mark.slow
def test_the_contract_warns_once_of_an_operation_that_the_kernel_lacks():
    with pytest.warns(UserWarning, match="'cholesky'") as caught:
        check_learner(Counter("slow"), SMALL)
    assert len(caught) == 1


@pytest.mark.slow
def test_the_contract_catches_a_kernel_that_disagrees_with_vmap(monkeypatch):
    monkeypatch.setitem(primitives.EMITTERS, "argmax", primitives.EMITTERS["argmin"])
    monkeypatch.setattr(kernel, "_programs_of", kernel._Programs)
    with pytest.raises(AssertionError, match="the kernel and vmap must give the same q"):
        check_learner(Counter(), SMALL)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    ("flaw", "message"),
    [("illegal", "illegal action"), ("heavy", "distribution"), ("shrinks", "its memory")],
)
def test_the_contract_catches_a_flawed_rule(flaw, message):
    with pytest.raises(AssertionError, match=message):
        check_learner(Counter(flaw), SMALL)


def test_simulate_reports_a_policy_that_is_no_distribution():
    with pytest.raises(FloatingPointError, match="no distribution"):
        hj.simulate(SMALL, (Counter("illegal"), hj.QLearning()), 50, keep="visits")
