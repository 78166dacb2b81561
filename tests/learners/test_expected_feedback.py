"""`view.expected`, and the rules that can learn from it, against plain NumPy and OpenSpiel."""

import dataclasses
import itertools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import cfr
from scipy.special import softmax

import hetjax as hj
from hetjax.learners import Estimates
from tests.helpers import PAPER, assert_same_paths, awkward_game, with_slow

RNG = np.random.default_rng(0)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Probe:
    """Plays a fixed strategy, and keeps what `view.expected` gives as its `q`."""

    strategy: np.ndarray  # [s, a]
    v: np.ndarray

    def init(self, view):
        return jnp.zeros((view.states, view.actions))

    def policy(self, q, view, state):
        return self.strategy[state]

    def update(self, q, view, seen):
        return q.at[seen.state].set(view.expected(self.v))

    def estimates(self, q):
        return Estimates(q=q)


def markov_tables():
    """Agents 1 and 3 are one cohort, with another agent between them."""
    rewards, transitions = RNG.normal(size=(3, 2, 2, 3, 2)), RNG.dirichlet([1, 1], (2, 2, 3, 2))
    legal = [[1, 1], [1, 1]], [[1, 0, 1], [1, 1, 1]], [[1, 1], [0, 1]]
    return hj.markov_game(rewards, transitions, 0.7, legal=legal), rewards, transitions


def one_state(game):
    return game, game.payoffs, np.ones((*game.shape, 1))


def network(agents=5):
    pairs = [(i, j) for i in range(agents) for j in range(agents) if (i + 2 * j) % 3]
    edges = {(i, j): RNG.normal(size=(2 + i % 2, 2 + j % 2)) for i, j in pairs}
    return hj.network_game(edges, discount=0.5)


def cournot(state, actions, outcome):
    return (jnp.maximum(6 - actions.sum(), 0) - outcome) * actions, state


TABLE = awkward_game()
GAMES = {
    "markov": markov_tables(),
    "network": one_state(network()),
    "table": (TABLE, TABLE.payoffs, TABLE.transitions),
    "matrix": one_state(hj.matrix_game(*RNG.normal(size=(2, 2, 3)), discount=0.5)),
    "congestion": one_state(hj.games.congestion(6, [1, 2, 4], [3, 1, 0])),
    "function": one_state(hj.function_game(cournot, [4] * 3, chances=[0.2, 0.8])),
    "one agent": one_state(hj.function_game(cournot, [4])),
}


@pytest.mark.parametrize("name", with_slow(GAMES, quick=["markov", "network"]))
def test_expected_is_the_mean_over_the_others_policies(name):
    game, rewards, transitions = GAMES[name]
    weights = [RNG.random(legal.shape) * legal for legal in game.legal]
    strategies, v = [x / x.sum(1, keepdims=True) for x in weights], RNG.normal(size=game.shape[0])
    result = hj.simulate(game, [Probe(x, v) for x in strategies], 60, 1, record=1, keep="q")
    for seat, legal in enumerate(game.legal):
        wanted = np.zeros(legal.shape)
        for s, *actions in np.ndindex(game.shape):
            others = (
                x[s, a]
                for i, (x, a) in enumerate(zip(strategies, actions, strict=True))
                if i != seat
            )
            worth = rewards[seat, s, *actions] + game.discount * transitions[s, *actions] @ v
            wanted[s, actions[seat]] += np.prod(list(others)) * worth
        found = result.q.values[0, 0, seat, :, : legal.shape[1]]
        np.testing.assert_allclose(found[legal], wanted[legal], atol=1e-12)


def ending(state, actions, outcome):
    return jnp.sin(actions * (1 + state) + actions[::-1]), outcome, actions.sum() == 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["markov", "network", "hidden episodes"])
def test_every_path_agrees(name):
    hidden = {"observe": lambda state: jnp.array([state % 2, 0, state // 2]), "observations": 2}
    game = (
        GAMES[name][0]
        if name in GAMES
        else hj.function_game(
            ending, [2] * 3, states=3, discount=1, chances=[0.2, 0.3, 0.5], **hidden
        )
    )
    rules = [
        hj.LocalQ(0.7, 0.3, feedback="expected"),
        hj.RegretMatching(0.1, feedback="expected"),
        hj.Hedge(0.3, 1, initial="random"),
    ]
    agents = list(itertools.islice(itertools.cycle(rules), game.agents))
    kernel, *others = (
        hj.simulate(game, agents, 30, 2, record=2, keep=["v", "policy"], backend=x)
        for x in ("kernel", "vmap", "numpy")
    )
    for other in others:
        assert_same_paths(kernel, other)


def test_q_learning_on_a_large_network_follows_its_recursion():
    """With 2**60 joint actions, this ends only if the cost follows the edges."""
    pairs = {(i, (i + step) % 60) for i in range(60) for step in (1, 7)}
    edges, first = {ends: RNG.normal(size=(2, 2)) for ends in pairs}, RNG.normal(size=(60, 2))
    agents = [hj.LocalQ(tau=0.5, alpha=0.1, initial_q=x, feedback="expected") for x in first]
    with pytest.warns(UserWarning, match="all 9 trials will have the same q"):
        result = hj.simulate(hj.network_game(edges), agents, 40, 9, record=1, keep="q")
    q = first
    for _ in range(40):
        x, payoffs = softmax(q / 0.5, 1), np.zeros((60, 2))
        for (i, j), matrix in edges.items():
            payoffs[i] += matrix @ x[j]
        q = q + 0.1 * (payoffs - q)
    np.testing.assert_allclose(result.q.values[:, 0, :, 0], [q] * 9, atol=1e-12)


@pytest.mark.parametrize("plus", [False, True])
def test_regret_matching_is_open_spiels(plus):
    payoffs = np.random.default_rng(1).normal(size=(3, 2, 3, 2))
    game = pyspiel.convert_to_turn_based(pyspiel.create_tensor_game(list(payoffs)))
    solver = cfr._CFRSolver(
        game, alternating_updates=False, linear_averaging=False, regret_matching_plus=plus
    )
    for _ in range(25):
        solver.evaluate_and_update_policy()
    agents = [hj.RegretMatching(plus=plus, feedback="expected")] * 3
    result = hj.simulate(hj.normal_form_game(payoffs), agents, 25, 1, record=1, keep="policy")
    theirs = solver.current_policy().action_probability_array
    np.testing.assert_allclose(result.policy.fillna(0).squeeze(), theirs, atol=1e-12)


@pytest.mark.parametrize("backend", ["jax", "numpy"])
def test_a_game_too_large_to_average_is_refused(backend):
    with pytest.raises(ValueError, match=r"about 10\*\*13 payoffs .* feedback='action'"):
        hj.simulate(hj.games.stag_hunt(38), [hj.Hedge()] * 38, 10**9, backend=backend)


def test_expected_exists_only_in_update():
    class Early(Probe):
        def policy(self, q, view, state):
            return view.expected(self.v)

    agents = [jax.tree_util.register_dataclass(Early)(np.eye(2), np.zeros(2))] * 2
    with pytest.raises(ValueError, match="only in update"):
        hj.simulate(PAPER, agents, 1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hj.LocalQ(feedback="payoff"), "Choose from: action, expected"),
        (lambda: hj.RegretMatching(feedback="expect"), "Did you mean 'expected'"),
        (lambda: hj.individual_q(0.1, feedback="expected"), "only its own rewards"),
    ],
)
def test_feedback_that_a_rule_cannot_use_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_only_expected_feedback_is_stored_and_it_has_no_guarantee():
    agents = hj.LocalQ(tau=0.1), hj.LocalQ(tau=0.1, feedback="expected")
    stored = json.loads(hj.simulate(PAPER, agents, 1, 1, backend="numpy").attrs["experiment"])
    assert [x.get("feedback") for x in stored["agents"]] == [None, "expected"]
    assert "Agent 2 sees the opponent's policy" in hj.guarantees(PAPER, agents).reasons[0]


@pytest.mark.parametrize(
    ("second", "options"),
    [
        (hj.Hedge(), {"trials": 1}),
        (hj.Hedge(), {"keep": ["reward", "regret"]}),
        (hj.Hedge(initial="random"), {}),
        (hj.Hedge(feedback="action"), {}),
        (hj.LocalQ(initial_q=hj.Uniform(0, 1), feedback="expected"), {}),
        (hj.LocalQ(tau=1, feedback="expected"), {"sweep": {"theta": [0.5, 1]}}),
    ],
)
def test_trials_that_can_differ_get_no_warning(second, options, recwarn):
    game, options = hj.games.shapley(), {"trials": 2, "backend": "numpy"} | options
    hj.simulate(game, (hj.Hedge(), second), 1, **options)
    assert not recwarn
