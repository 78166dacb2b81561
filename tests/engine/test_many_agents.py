"""Function games on the kernel and under `vmap`, against the NumPy reference and arithmetic."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import hetjax as hj
from hetjax.learners import Estimates
from tests.helpers import adding, assert_same_paths, interrupt_at, with_slow

KEEP = ("v", "q", "pi", "visits", "policy", "reward", "position")
STATES, OBSERVATIONS = 5, 3
COIN = hj.Stationary([0.5, 0.5])


def tangle(counts, is_hidden=False, has_episodes=False, has_masks=True):
    """A game in which each seat, action, state and outcome matters to each agent."""
    rng, agents = np.random.default_rng(len(counts)), len(counts)

    def play(state, actions, outcome, weights, gain):
        rewards = gain * jnp.sin(weights @ (actions + 1) + state + 2 * outcome)
        there = (2 * state + actions @ jnp.arange(1, agents + 1) + outcome) % STATES
        return (rewards, there, there + outcome == 2) if has_episodes else (rewards, there)

    def chances(state, actions):
        weights = jnp.array([1 + state, actions[-1], 1 + actions[0]])  # the second may be 0
        return weights / weights.sum()

    rows = np.arange(OBSERVATIONS if is_hidden else STATES)[:, None]
    legal = [np.arange(n) != (rows + seat) % (n + 1) for seat, n in enumerate(counts)]
    sight = {"observe": lambda s: (s + jnp.arange(agents)) % 4 % 3, "observations": OBSERVATIONS}
    return hj.function_game(
        play,
        counts,
        states=STATES,
        discount=0.7,
        chances=chances,
        start=[0.2, 0, 0.5, 0.3, 0],
        legal=legal if has_masks else None,
        parameters={"weights": rng.normal(size=(agents, agents)), "gain": 1.0},
        **(sight if is_hidden else {}),
    )


def local_q(seat):
    return hj.LocalQ(theta=0.5, tau=0.3 + seat / 10, initial_q=hj.Uniform(0, 1))


def q_learning(seat):
    return hj.QLearning(epsilon=hj.Power(0.3, clock="stage"), tau=0.2, initial_q=seat / 4)


def regrets(seat):
    return hj.RegretMatching(epsilon=0.1 + seat / 100)


RING = {(0, 1): [[1, 0, 2], [0, 3, 1]], (1, 2): [[1, 0], [2, 1], [0, 3]], (2, 0): np.eye(2)}
CROWD = [(local_q, q_learning, regrets)[seat % 3](seat) for seat in range(12)]
#: A game, its agents, and further options of `simulate`.
CASES = {
    "three, hidden, in episodes": (
        tangle([3, 2, 3], is_hidden=True, has_episodes=True),
        [local_q(0), q_learning(1), local_q(2)],
        {"keep": (*KEEP, "plays"), "sweep": {"gain": [1, -2.5]}},
    ),
    "one": (tangle([3], has_episodes=True), [local_q(0)], {"keep": (*KEEP, "plays")}),
    "two with tables of pairs": (
        tangle([3, 2], has_episodes=True),
        [hj.JointQ(0.3), hj.MinimaxQ(initial_q=hj.Uniform(0, 1))],
        {"keep": (*KEEP, "joint_q", "belief"), "sweep": {"knows_model": [True, False]}},
    ),
    "two, hidden": (
        tangle([2, 4], is_hidden=True),
        [hj.ActorCritic(optax.sgd, 0.1, theta=0.5), regrets(1)],
        {"keep": (*KEEP, "regrets")},
    ),
    "twelve": (tangle([2, 3, 2] * 3 + [3, 3, 2]), CROWD, {}),
    "three until stable": (
        tangle([3, 2, 3], is_hidden=True, has_episodes=True),
        [local_q(0), q_learning(1), local_q(2)],
        {"until": hj.Stable(12), "trials": 6},
    ),
    "a network with memory": (
        hj.repeated_game(hj.network_game(RING), discount=0.5),
        [local_q(0), regrets(1), local_q(2)],
        {},
    ),
}


@functools.cache
def played(case, backend, dtype="float64"):
    game, agents, options = CASES[case]
    options = {"trials": 2, "record": 6, "keep": KEEP} | options
    return hj.simulate(game, agents, 60, backend=backend, dtype=dtype, **options)


@pytest.mark.parametrize("case", with_slow(CASES, quick=list(CASES)[:2]))
def test_the_kernel_follows_the_reference(case):
    assert_same_paths(played(case, "kernel"), played(case, "numpy"))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_vmap_follows_the_reference(case):
    assert_same_paths(played(case, "vmap"), played(case, "numpy"))


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["kernel", "vmap"])
def test_float32_follows_the_reference(backend):
    case = next(iter(CASES))
    assert_same_paths(played(case, backend, "float32"), played(case, "numpy"), 1e-4)


@pytest.mark.slow
def test_the_trials_of_the_case_with_until_stop_at_different_stages():
    stops = played("three until stable", "numpy").stopped_at.values
    assert len(set(stops[stops < 60])) > 2


def corridor():
    """Each episode goes from state 1 to 3, and pays agent i `i * state` on the way."""

    def walk(state, actions, outcome):
        return state * jnp.arange(1, 4), state + 1, state == 3  # state 4 does not exist

    return hj.function_game(walk, [1, 1, 1], states=4, discount=1, start=1)


@pytest.mark.parametrize("backend", with_slow(["kernel", "vmap", "numpy"], ["kernel", "numpy"]))
def test_without_a_discount_a_value_is_the_rest_of_the_episode(backend):
    agents = [hj.LocalQ(theta, alpha=1, beta=1, initial_v=50) for theta in (0, 1)]
    agents.append(hj.QLearning(alpha=1, initial_q=50))
    result = hj.simulate(corridor(), agents, 30, 1, record=1, backend=backend).squeeze()
    np.testing.assert_array_equal(result.v[:, 1:], np.outer([1, 2, 3], [1 + 2 + 3, 2 + 3, 3]))
    np.testing.assert_array_equal(result.visits, [0, 10, 10, 10])


def test_an_episode_restarts_from_start_whatever_the_outcome():
    def once(state, actions, outcome):
        return jnp.array([outcome * (state == 0), outcome]), state, True

    start = np.array([0.2, 0, 0.5, 0.3])
    game = hj.function_game(once, [2, 2], states=4, start=start, chances=[0.5, 0.5])
    result = hj.simulate(game, [COIN] * 2, 10**5, 1, record=1, keep=["visits", "reward"]).squeeze()
    np.testing.assert_allclose(result.visits / 10**5, start, atol=0.006)
    assert result.visits[1] == 0
    np.testing.assert_allclose(result.reward / 10**5, [0.2 * 0.5, 0.5], atol=0.006)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Witness:
    """Plays one action, and keeps what the last update told it."""

    action: int

    def init(self, view):
        worth = jnp.zeros(view.actions)
        return {"others": jnp.zeros(3), "played": worth, "imagined": worth, "seen": jnp.zeros(3)}

    def policy(self, memory, view, state):
        return (jnp.arange(view.actions) == self.action).astype(float)

    def update(self, memory, view, seen):
        v = 10_000 * jnp.arange(view.states, dtype=float)
        return {
            "others": seen.opponent_action.astype(float),
            "played": view.lookahead(v, seen.state, seen.opponent_action),
            "imagined": view.lookahead(v, seen.state, jnp.array([4, 0, 2])),
            "seen": jnp.array([seen.state, seen.next_state, view.discount]),
        }

    def estimates(self, memory):
        return Estimates()

    def tables(self, memory):
        return {name: ((f"{name}_entry",), x) for name, x in memory.items()}


@pytest.mark.parametrize("backend", with_slow(["kernel", "vmap"], ["kernel"]))
def test_what_a_users_rule_is_told(backend):
    def digits(state, actions, outcome):
        number = actions @ jnp.array([1000, 100, 10, 1])
        return number * jnp.array([1, 1, 1, -1]), 1, state == 1

    game = hj.function_game(
        digits,
        [5, 6, 5, 5],
        states=2,
        discount=0.5,
        start=0,
        observe=lambda state: state * jnp.arange(4),
        observations=4,
    )
    keep = ["others", "played", "imagined", "seen", "visits"]
    agents = [Witness(action) for action in (3, 1, 4, 2)]
    result = hj.simulate(game, agents, 2, 1, record=2, keep=keep, backend=backend).squeeze()
    first, last = result.sel(stage=1), result.sel(stage=2)
    np.testing.assert_array_equal(first.others, [[1, 4, 2], [3, 4, 2], [3, 1, 2], [3, 1, 4]])
    np.testing.assert_array_equal(first.seen, [[0, seat, 0.5] for seat in range(4)])
    np.testing.assert_array_equal(last.seen, [[seat, 0, 0] for seat in range(4)])
    np.testing.assert_array_equal(last.visits, [[2, 0, 0, 0], *(np.eye(4)[1:] + np.eye(4)[0])])
    # What action 0 earns, and what each further action adds.
    added = np.outer([1000, 100, 10, -1], range(5))
    least = {"played": [142, 3042, 3102, -3140], "imagined": [402, 4002, 4002, -4020]}
    for name, by_agent in least.items():
        now = np.array(by_agent)[:, None] + added
        np.testing.assert_array_equal(last[name][:, :5], now)
        np.testing.assert_array_equal(first[name][:, :5], now + 5000 * np.arange(4)[:, None])


def rivals(state, actions, outcome, cost=0.5):
    return actions * (1 - cost * actions.mean()), state


def test_each_of_many_agents_has_random_numbers_of_its_own():
    def agreements(state, actions, outcome):
        signs = 2 * actions - 1
        return signs * (jnp.roll(signs, 1) + jnp.roll(signs, 2) + (2 * outcome - 1)), state

    game = hj.function_game(agreements, [2] * 12, chances=[0.5, 0.5])
    result = hj.simulate(game, [COIN] * 12, 10**4, 3, record=1, keep=["reward", "pi"])
    assert abs(result.reward / 10**4).max() < 4.5 * np.sqrt(3) / 100
    assert abs(result.pi - 0.5).max() < 4.5 * 0.5 / 100


def test_tau12_is_agent_twelves_and_a_cell_has_the_digits_of_its_lone_run():
    def run(cost, last_tau, **options):
        game = hj.function_game(rivals, [2] * 12, parameters={"cost": cost})
        agents = [hj.QLearning(0, tau=0.5)] * 11 + [hj.QLearning(0, tau=last_tau)]
        return hj.simulate(game, agents, 50, 2, record=2, keep=["q", "policy"], **options)

    swept = run(0.5, 0.5, sweep={"tau12": [0.5, 0.05], "cost": [0.5, 1.5]})
    cell = swept.sel(tau12=0.05, cost=1.5)
    assert_same_paths(cell, run(1.5, 0.05), tolerance=0)
    gap, odds = cell.q.diff("action"), np.log(cell.policy).diff("action")
    temperatures = (gap / odds).mean(["trial", "state", "action"]).sel(stage=50)
    np.testing.assert_allclose(temperatures, [0.5] * 11 + [0.05])


def fees(state, actions, outcome, table, row, scale):
    return scale * table[row, actions], state


FEES = np.array([[1.0, 2, 3], [10, 20, 30]])
SURE = [hj.Stationary(np.eye(3)[action]) for action in (2, 0, 1)]


def earned(game, agents=SURE, **options):
    return hj.simulate(game, agents, 1, 1, record=1, keep="reward", **options).reward.squeeze()


@pytest.mark.parametrize("backend", with_slow(["kernel", "vmap", "numpy"], ["kernel"]))
def test_parameters_may_be_whole_numbers_and_arrays(backend):
    game = hj.function_game(fees, [3] * 3, parameters={"table": FEES, "row": 0, "scale": 2})
    sweep = {"row": [0, 1], "table": [FEES, -FEES], "scale": [2, 0.25]}
    expected = np.einsum("ri,t,s->rtsi", FEES[:, [2, 0, 1]], [1, -1], [2, 0.25])
    np.testing.assert_array_equal(earned(game, sweep=sweep, backend=backend), expected)


@pytest.mark.parametrize("backend", with_slow(["kernel", "vmap"], ["kernel"]))
def test_a_new_value_of_a_parameter_compiles_nothing(backend, compilations):
    def run(**parameters):
        return earned(hj.function_game(fees, [3] * 3, parameters=parameters), backend=backend)

    # The kernel builds in zeros and ones, so these values avoid them.
    np.testing.assert_array_equal(run(table=FEES, row=-2, scale=0.5), [1.5, 0.5, 1])
    compilations.clear()
    np.testing.assert_array_equal(run(table=FEES + 1, row=-1, scale=3.0), [93, 33, 63])
    assert not compilations


@pytest.mark.parametrize("backend", with_slow(["kernel", "vmap", "numpy"], ["kernel"]))
def test_a_sweep_over_networks_with_different_edges(backend):
    matrix = np.arange(1.0, 10).reshape(3, 3)
    line = hj.network_game({(0, 1): matrix, (2, 1): matrix})
    full = hj.network_game({(i, j): matrix for i in range(3) for j in range(3) if i != j})
    agents = [hj.LocalQ(alpha=1, initial_q=np.eye(3)[action]) for action in (2, 0, 1)]
    sweep = {"game": [line, full]}
    result = hj.simulate(line, agents, 1, 1, sweep=sweep, keep=["reward", "q"], backend=backend)
    np.testing.assert_array_equal(result.reward.squeeze(), [[7, 0, 4], [7 + 8, 3 + 2, 6 + 4]])
    worth = [[[1, 4, 7], [0, 0, 0], [1, 4, 7]], [[3, 9, 15], [5, 11, 17], [4, 10, 16]]]
    np.testing.assert_array_equal(result.q.squeeze(), worth)


def test_agents_of_one_structure_are_traced_once():
    def traces_for(count):
        calls = []
        rule = adding(lambda: calls.append(1) or 1)
        game = hj.function_game(rivals, [2] * count)
        agents = [COIN if seat % 2 else rule(float(seat)) for seat in range(count)]
        state = jax.eval_shape(lambda: hj.init(game, agents, jax.random.key(0)))
        jax.eval_shape(lambda now: hj.step(game, agents, now), state)
        return len(calls)

    assert [traces_for(3), traces_for(40)] == [1, 1]


@pytest.mark.parametrize("backend", with_slow(["kernel", "vmap", "numpy"], ["kernel"]))
def test_an_edited_global_is_seen_even_under_an_inner_jit(backend):
    prize, array = 1.0, np.array([1.0, 2, 3])
    inner = jax.jit(lambda actions: prize * actions)

    def play(state, actions, outcome):
        return inner(actions) + jnp.asarray(array), state

    game = hj.function_game(play, [3] * 3)
    np.testing.assert_array_equal(earned(game, backend=backend), [3, 2, 4])
    prize, array[1] = 10.0, 0
    np.testing.assert_array_equal(earned(game, backend=backend), [21, 0, 13])
    np.testing.assert_array_equal(game.payoffs[:, 0, 2, 0, 1], [21, 0, 13])


@pytest.mark.slow
def test_a_function_that_is_defined_again_runs_its_new_code():
    def edition(bonus):
        def play(state, actions, outcome):
            return actions + bonus, state

        return hj.function_game(play, [3] * 3)

    assert [earned(edition(bonus))[0] for bonus in range(3)] == [2, 3, 4]


@pytest.mark.parametrize("backend", with_slow(["kernel", "numpy"], []))
def test_a_checkpoint_resumes_with_the_same_digits(backend, tmp_path, caplog):
    case = next(iter(CASES))
    game, agents, options = CASES[case]
    run = functools.partial(hj.simulate, game, agents, 60, 2, record=6, backend=backend, **options)
    interrupt_at(lambda: run(checkpoint=tmp_path), stage=20, chunk=10)
    with caplog.at_level("INFO", "hetjax"):
        assert_same_paths(run(checkpoint=tmp_path), played(case, backend), tolerance=0)
    assert "Resuming at stage" in caplog.text


@pytest.mark.parametrize("edited", with_slow(["play", "chances", "observe"], ["play"]))
def test_a_checkpoint_is_refused_after_a_function_has_changed(edited, tmp_path):
    numbers = {"play": 1, "chances": 1, "observe": 1}
    game = hj.function_game(
        lambda state, actions, outcome: (actions * numbers["play"], state),
        [3] * 3,
        chances=lambda state, actions: jnp.arange(2) == numbers["chances"],
        observe=lambda state: jnp.full(3, numbers["observe"]),
        observations=2,
    )
    for _ in range(2):
        np.testing.assert_array_equal(earned(game, checkpoint=tmp_path), [2, 0, 1])
    numbers[edited] = 0
    with pytest.raises(ValueError, match="another experiment"):
        earned(game, checkpoint=tmp_path)


@pytest.mark.usefixtures("float64")
def test_your_own_loop_under_scan_and_vmap_follows_the_reference():
    case = next(iter(CASES))
    game, agents, _ = CASES[case]

    def play(number):
        state = hj.init(game, agents, jax.random.fold_in(jax.random.key(0), number))
        return jax.lax.scan(lambda now, _: hj.step(game, agents, now), state, length=60)

    state, info = jax.device_get(jax.jit(jax.vmap(play))(jnp.arange(2)))
    expected = played(case, "numpy").sel(gain=1, stage=60)
    for seat, agent in enumerate(agents):
        own = expected.isel(agent=seat)
        v = jax.vmap(agent.estimates)(state.memories[seat]).v
        np.testing.assert_allclose(v, own.v, atol=1e-9)
        np.testing.assert_allclose(info.rewards[seat].sum(1), own.reward, atol=1e-9)
    plays = np.zeros(expected.plays.shape, int)
    np.add.at(plays, (np.arange(2)[:, None], info.state, *info.actions), 1)
    np.testing.assert_array_equal(plays, expected.plays)

    # With three agents `pi` is a plain frequency, in each agent's own observations.
    for seat in range(3):
        counts = np.zeros((2, OBSERVATIONS, 3))
        seen = (info.state + seat) % 4 % 3
        np.add.at(counts, (np.arange(2)[:, None], seen, info.actions[seat]), 1)
        pi = expected.pi.isel(agent=seat).fillna(0)
        np.testing.assert_allclose(pi * counts.sum(-1, keepdims=True), counts, atol=1e-12)


@pytest.mark.slow
def test_without_jit_a_games_function_gets_plain_numbers():
    met = []

    def play(state, actions, outcome):
        if not isinstance(actions, jax.core.Tracer):
            met.append(actions.tolist())
        return actions * 2, state

    game = hj.function_game(play, [3] * 3)
    with jax.disable_jit():
        np.testing.assert_array_equal(earned(game), [4, 0, 2])
        assert met[-1] == [2, 0, 1]
        np.testing.assert_array_equal(earned(game, backend="numpy"), [4, 0, 2])
