"""`evaluate` and `exploitability` in function games, and the theory that needs two agents."""

import itertools

import jax.numpy as jnp
import numpy as np
import pyspiel
import pytest
import xarray as xr
from scipy import sparse

import hetjax as hj
from hetjax.theory import decisions
from tests.helpers import SMOOTH, B


def mixed(rng, *shapes):
    return [rng.dirichlet(np.ones(shape[-1]), shape[:-1]) for shape in shapes]


def test_three_players_get_open_spiels_nash_conv():
    rng = np.random.default_rng(0)
    payoffs, strategies = rng.normal(size=(3, 2, 3, 4)), mixed(rng, (2,), (3,), (4,))
    theirs = pyspiel.convert_to_turn_based(pyspiel.create_tensor_game(list(payoffs)))
    state, table = theirs.new_initial_state(), {}
    for strategy in strategies:
        table[state.information_state_string()] = list(enumerate(strategy))
        state.apply_action(0)
    game = hj.normal_form_game(payoffs)
    assert hj.exploitability(game, strategies) == pytest.approx([pyspiel.nash_conv(theirs, table)])
    returns = pyspiel.expected_returns(
        theirs.new_initial_state(), pyspiel.TabularPolicy(table), -1, True
    )
    np.testing.assert_allclose(hj.evaluate(game, strategies).values[:, 0], returns)


def value_iteration(rewards, moves, strategies, legal, sweeps=400):
    """Return three agents' values and best values. `moves` includes the discount."""
    earned, best = np.zeros((2, 3, len(moves)))
    for seat, own in enumerate("abc"):
        others = [x for i, x in enumerate(strategies) if i != seat]
        axes = ",".join(f"s{x}" for x in "abc" if x != own)
        r = np.einsum(f"sabc,{axes}->s{own}", rewards[seat], *others)
        p = np.einsum(f"sabct,{axes}->s{own}t", moves, *others)
        for _ in range(sweeps):
            earned[seat] = (strategies[seat] * (r + p @ earned[seat])).sum(1)
            best[seat] = np.where(legal[seat], r + p @ best[seat], -np.inf).max(1)
    return earned, best


@pytest.mark.parametrize("dense_states", [0, 64])
def test_a_markov_game_against_value_iteration(monkeypatch, dense_states):
    monkeypatch.setattr(decisions, "_MOST_DENSE_STATES", dense_states)
    rng = np.random.default_rng(1)
    rewards, (moves,) = rng.normal(size=(3, 4, 2, 3, 2)), mixed(rng, (4, 2, 3, 2, 4))
    legal = [np.ones((4, n), bool) for n in (2, 3, 2)]
    legal[1][2, 0], rewards[1, 2, :, 0] = False, 100
    game = hj.markov_game(rewards, moves, 0.9, legal=legal)
    batch = [
        x * mask for x, mask in zip(mixed(rng, (5, 4, 2), (5, 4, 3), (5, 4, 2)), legal, strict=True)
    ]
    batch = [x / x.sum(-1, keepdims=True) for x in batch]
    gains, found = hj.exploitability(game, batch), hj.evaluate(game, batch)
    assert found.values.shape == found.average.shape == (5, 3, 4)
    for n in range(5):
        strategies = [x[n] for x in batch]
        earned, best = value_iteration(rewards, 0.9 * moves, strategies, legal)
        np.testing.assert_allclose(found.values[n], earned, atol=1e-11)
        np.testing.assert_allclose(gains[n], (best - earned).sum(0), atol=1e-11)
        chain = np.einsum("sabct,sa,sb,sc->st", moves, *strategies)
        paid = np.einsum("isabc,sa,sb,sc->is", rewards, *strategies)
        np.testing.assert_allclose(found.average[n], paid @ np.linalg.matrix_power(chain, 500).T)


def test_episodes_without_a_discount_against_value_iteration():
    rng = np.random.default_rng(2)
    rewards, (chances,) = rng.normal(size=(3, 3, 2, 2, 2)), mixed(rng, (3, 2, 2, 2, 4))
    game = hj.function_game(
        lambda s, a, k: (jnp.asarray(rewards)[:, s, *a], k, k == 3),
        [2] * 3,
        states=3,
        chances=lambda s, a: jnp.asarray(chances)[s, *a],
        discount=1,
        start=[0.25, 0.75, 0],
    )
    strategies = mixed(rng, *[(3, 2)] * 3)
    earned, best = value_iteration(rewards, chances[..., :3], strategies, [True] * 3)
    lengths, _ = value_iteration(np.ones_like(rewards), chances[..., :3], strategies, [True] * 3)
    found = hj.evaluate(game, strategies)
    np.testing.assert_allclose(found.values, earned)
    np.testing.assert_allclose(hj.exploitability(game, strategies), (best - earned).sum(0))
    # The renewal theorem: an episode's reward over its length.
    np.testing.assert_allclose(found.average.T, [earned @ game.start / (lengths @ game.start)] * 3)


def wait_or_leave(waiting, leaving):
    def play(state, actions, outcome):
        return jnp.where(actions == 1, leaving, waiting), state, actions[0] == 1

    return hj.function_game(play, [2], discount=1)


def test_play_that_never_ends_has_a_value_only_if_it_pays_nothing():
    wait, leave = [[1, 0]], [[0, 1]]
    assert hj.exploitability(wait_or_leave(0, 3), wait) == pytest.approx([3])
    assert hj.exploitability(wait_or_leave(0, -3), leave) == pytest.approx([3])
    costly = wait_or_leave(-1, 3)
    assert hj.exploitability(costly, [[0.8, 0.2]]) == pytest.approx([4])  # four waits on average
    assert hj.evaluate(costly, wait).average.tolist() == [[-1]]
    for strategy in (wait, [[1, 1e-200]]):
        with pytest.raises(ValueError, match="may never end"):
            _ = hj.evaluate(costly, strategy).values
    with pytest.raises(ValueError, match="may never end"):
        hj.exploitability(wait_or_leave(1, 3), leave)


@pytest.mark.slow
def test_a_best_response_ends_play_where_the_strategy_did_not():
    # From state 0, action 1 leads to state 1, which the strategy never leaves. State 2 is a trap.
    def play(state, actions, outcome):
        paid = jnp.array([[1.0, 0, 0], [-1, 5, -1], [-1, -1, -1]])[state, actions]
        there = jnp.array([[0, 1, 2], [1, 0, 2], [2, 2, 2]])[state, actions[0]]
        return paid, there, there == 0

    game = hj.function_game(play, [3], states=3, discount=1, start=0)
    np.testing.assert_allclose(hj.exploitability(game, [[1, 0, 0]]), [4, np.nan, np.nan])


@pytest.mark.parametrize("discount", [0.9999, 1])
def test_best_values_are_those_of_the_best_pure_policy(discount):
    """Whole rewards and sure moves make ties, free loops and traps. State 3 is the end."""
    rng, states = np.random.default_rng(5), np.arange(3)
    for _ in range(25):
        moves = np.eye(4)[rng.integers(0, 4, (2, 3, 2))].mean(0)
        rewards = rng.integers(-2, 1, (3, 2)) + 3.0 * (moves[..., 3] == 1)
        totals = []
        for pure in itertools.product(range(2), repeat=3):
            step = np.eye(4)
            step[:3] = np.column_stack([discount * moves[states, pure, :3], rewards[states, pure]])
            totals.append(np.linalg.matrix_power(step, 2**20)[:3, 3])
        best = np.max(totals, 0)
        onward = sparse.csr_array(moves[..., :3].reshape(6, 3))
        chain = decisions.Chain(onward, moves[..., 3].ravel())
        problem = decisions.Decisions(rewards[None], np.ones((3, 2), bool), discount, chain)
        policy = np.eye(2)[rng.integers(0, 2, (1, 3))]
        (found,) = decisions.best_values(problem, policy, decisions.values(problem, policy))
        np.testing.assert_allclose(found, np.where(best < -1e5, np.nan, best), atol=1e-6)


def test_a_network_equals_its_table_and_needs_none():
    rng, counts = np.random.default_rng(3), (2, 3, 2, 4)
    edges = {
        (i, j): rng.normal(size=(counts[i], counts[j])) for i, j in [(0, 1), (0, 3), (1, 0), (3, 2)]
    }
    payoffs = np.zeros((4, *counts))
    for actions in itertools.product(*map(range, counts)):
        for (i, j), matrix in edges.items():
            payoffs[i, *actions] += matrix[actions[i], actions[j]]
    games = hj.network_game(edges, discount=0.5), hj.normal_form_game(payoffs, discount=0.5)
    strategies = mixed(rng, *((6, 1, n) for n in counts))
    np.testing.assert_allclose(*(hj.exploitability(x, strategies) for x in games))
    np.testing.assert_allclose(*(hj.evaluate(x, strategies).values for x in games))
    # Each agent matches the next with the chance 5/8, and could do so with 3/4.
    ring = hj.network_game({(i, (i + 1) % 1000): np.eye(2) for i in range(1000)})
    assert hj.exploitability(ring, [[0.75, 0.25]] * 1000) == pytest.approx([125])


def test_labelled_strategies_are_split_by_agent():
    game = hj.network_game({(0, 1): np.eye(2), (1, 2): 2 * np.eye(2)})
    (pi,) = mixed(np.random.default_rng(4), (3, 3, 1, 2))
    labelled = xr.DataArray(pi, dims=("trial", "agent", "state", "action"))
    np.testing.assert_array_equal(
        *(hj.exploitability(game, x) for x in (labelled, pi.swapaxes(0, 1)))
    )


def idle(state, actions, outcome):
    return actions, state


HIDDEN = hj.function_game(idle, [2, 2], observe=lambda s: jnp.zeros(2, int), observations=1)
THREE = hj.normal_form_game(np.zeros((3, 2, 2, 2)))


@pytest.mark.parametrize("function", [hj.evaluate, hj.exploitability])
def test_what_cannot_be_judged_is_refused(function):
    for game, count, message in [
        (THREE, 2, "has length 2; .* the game has 3"),
        (hj.matrix_game(B), 3, "has length 3; .* the game has 2"),
        (HIDDEN, 2, "has observations"),
        (hj.function_game(idle, [2] * 100), 100, "above the limit"),
    ]:
        with pytest.raises(ValueError, match=message):
            function(game, [[1, 0]] * count)


@pytest.mark.slow
def test_the_theory_of_two_agents_takes_a_small_function_game():
    game, table = hj.network_game({(0, 1): B, (1, 0): -B.T}), hj.matrix_game(B)
    assert hj.solve(game).values == pytest.approx([1 / 7])
    assert hj.guarantees(game, SMOOTH) == hj.guarantees(table, SMOOTH)
    np.testing.assert_array_equal(*(hj.mean_field(x, SMOOTH, 10).pi for x in (game, table)))
    payoff = hj.tournament(game, [hj.Stationary([1, 0])], 5, 1, strategies="policy").payoff
    assert payoff.values.ravel().tolist() == [3, -3]


@pytest.mark.parametrize(
    ("game", "need"), [(THREE, "two agents"), (HIDDEN, "without observations")]
)
def test_the_theory_of_two_agents_says_what_it_needs(game, need):
    agents = [hj.LocalQ()] * game.agents
    for function, arguments in [
        (hj.solve, ()),
        (hj.guarantees, (agents,)),
        (hj.mean_field, (agents, 10)),
        (hj.tournament, (agents, 10)),
    ]:
        with pytest.raises(ValueError, match=f"{function.__name__} needs a game .*{need}"):
            function(game, *arguments)
