"""`function_game`: what it refuses, how a run reports its faults, and `check_game`."""

import dataclasses
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from hetjax.engine import kernel
from hetjax.testing import check_game, check_learner
from tests.helpers import awkward_game, with_slow

SURE = [hj.Stationary(np.eye(3)[action]) for action in (2, 0, 1)]


def plain(state, actions, outcome):
    return actions, state


def giving(*answer):
    def odd(*_):
        return answer if len(answer) > 1 else answer[0]

    return odd


def priced(state, actions, outcome, cost):
    return actions * cost, state


ZEROS = np.zeros(3)
#: The arguments that differ from a good game's, and words of the error.
REFUSED = [
    ({"play": 3}, "play is 3; give a function"),
    ({"play": giving(ZEROS)}, r"play \(.*odd\) gives .* return \(rewards, next_state\)"),
    ({"play": giving(ZEROS, 0, True, 1)}, r"odd\) gives .* return \(rewards, next_state\)"),
    ({"play": giving(ZEROS[:2], 0)}, r"odd\) gives rewards as float64\[2\].* each of the 3 agents"),
    ({"play": giving(1.0, 0)}, r"odd\) gives rewards as float64\[\]"),
    ({"play": giving(ZEROS * 1j, 0)}, r"odd\) gives rewards as complex"),
    ({"play": giving(ZEROS, 0.5)}, r"odd\) gives a next state as float64.* one whole number"),
    ({"play": giving(ZEROS, [0])}, r"odd\) gives a next state as int64\[1\]"),
    ({"play": giving(ZEROS, None)}, r"odd\) gives a next state as None"),
    ({"play": giving(ZEROS, 0, ZEROS > 0)}, r"odd\) gives ended as bool\[3\]"),
    ({"play": lambda s, a: (a, s)}, "play cannot be called as"),
    ({"play": priced}, r"cannot be called as priced\(state, actions, outcome\).*cost"),
    ({"play": lambda s, a, o: (a if s else -a, s)}, r"play \(.*\) uses a JAX array.*jnp.where"),
    ({"play": lambda s, a, o: (ZEROS[a], s)}, r"play \(.*\) uses a JAX array.*jnp.asarray"),
    ({"actions": 3}, "give a count or a list of labels for each agent"),
    ({"actions": []}, "has 0 agents"),
    ({"actions": [3, 0, 3]}, r"actions\[1\] is 0"),
    ({"states": 10**12}, "states is"),
    ({"states": 2**20, "actions": [999] * 3, "legal": giving(0)}, "legal would have .* penalise"),
    ({"discount": 1}, "discount is 1; .* below 1"),
    ({"start": 1}, "start is 1"),
    ({"chances": [0.5, 0.6]}, "chances is .* sum to 1"),
    ({"chances": [1.5, -0.5]}, "chances is .* sum to 1"),
    ({"chances": giving(np.eye(2))}, r"chances \(.*odd\) gives .* for each outcome"),
    ({"observe": giving(0)}, "give observe, a function, and observations together"),
    ({"observe": giving(0), "observations": 2}, r"observe \(.*odd\) .* each of the 3 agents"),
    ({"observe": giving(ZEROS), "observations": 2}, r"observe \(.*odd\) .* whole number"),
    ({"legal": giving([ZEROS] * 2)}, r"legal \(.*odd\) gives"),
    ({"legal": giving([ZEROS] * 3)}, "leaves agent 1 no action"),
    ({"parameters": {"cots": 1}}, "no function of the game takes 'cots'"),
    ({"parameters": {"discount": 1}}, "cannot be called 'discount'"),
    ({"play": priced, "parameters": {"cost": np.nan}}, "cost"),
]


@pytest.mark.parametrize(("changes", "words"), REFUSED)
def test_a_bad_game_is_refused_when_it_is_made(changes, words):
    with pytest.raises(ValueError, match=words):
        hj.function_game(**{"play": plain, "actions": [3] * 3} | changes)


def faulty(fault):
    """Goes from state 0 to 2, where the actions (2, 0, 1) meet the fault with this number."""

    def is_met(number, state, actions, fault):
        return (fault == number) & (state == 2) & (actions == jnp.array([2, 0, 1])).all()

    def move(state, actions, outcome, fault):
        cases = [is_met(number, state, actions, fault) for number in range(2, 6)]
        there = jnp.select(cases[:2], [3, -1], jnp.minimum(state + 1, 2))
        return jnp.select(cases[2:], [jnp.inf, jnp.nan], 1.0) * jnp.ones(3), there

    def luck(state, actions, fault):
        cases = [is_met(number, state, actions, fault) for number in range(6, 9)]
        return jnp.select(cases, list(jnp.array([[0.5, 0.4], [2, -1], [jnp.nan, 1]])), 0.5)

    def look(state, fault):
        seen = jnp.select([fault == 9, fault == 10], [2, -1], 1)
        return jnp.array([0, 0, seen]) * (state == 2)

    options = {"chances": luck, "observe": look, "observations": 2, "parameters": {"fault": fault}}
    return hj.function_game(move, [3] * 3, states=3, start=0, **options)


FAULTS = {
    **dict.fromkeys([2, 3], r"play \(.*move\) gave a next state outside 0 to 2"),
    **dict.fromkeys([4, 5], r"play \(.*move\) gave a reward that is not finite"),
    **dict.fromkeys([6, 7, 8], r"chances \(.*luck\) gave no distribution"),
    **dict.fromkeys([9, 10], r"observe \(.*look\) gave an observation outside 0 to 1"),
}


@pytest.mark.parametrize("backend", with_slow(["kernel", "vmap", "numpy"], ["kernel"]))
def test_a_fault_in_a_run_names_the_function_and_the_cell(backend):
    game = faulty(99)
    for fault, words in FAULTS.items():
        sweep = {"fault": [99, fault]}
        with pytest.raises(ValueError, match=f"trial 0 of fault = {fault}, .*{words}"):
            hj.simulate(game, SURE, 5, 1, sweep=sweep, keep="visits", backend=backend)


@pytest.mark.parametrize("fault", with_slow(FAULTS, [2, 4, 6, 9]))
def test_check_game_names_the_function_the_state_and_the_actions(fault):
    where = "in state 2" if fault >= 9 else r"in state 2 under the actions \[2, 0, 1\]"
    with pytest.raises(AssertionError, match=f"^{where}, the game's {FAULTS[fault]}"):
        check_game(faulty(fault))


def dividing(state, actions, outcome):
    return 1 / (1.0 - actions), state


@pytest.mark.parametrize("backend", with_slow(["kernel", "numpy"], ["kernel"]))
def test_a_fault_in_an_action_that_is_only_weighed_is_not_silent(backend):
    agents = [hj.LocalQ(initial_q=[9, 0])] * 3
    with pytest.raises(ValueError, match=r"dividing\) gave a reward .*check_game"):
        hj.simulate(hj.function_game(dividing, [2] * 3), agents, 1, 1, backend=backend)


@pytest.mark.slow
def test_what_cannot_happen_is_no_fault():
    def play(state, actions, outcome):
        return dividing(state, actions, outcome)[0], jnp.array([0, 9, 9])[outcome], outcome == 1

    game = hj.function_game(play, [2] * 3, chances=[0.5, 0.5, 0], legal=[[[1, 0]]] * 3, discount=1)
    check_game(game)
    result = hj.simulate(game, [hj.LocalQ(alpha=1, beta=1)] * 3, 150, 1, record=1)
    np.testing.assert_allclose(result.v, 1 / (1 - 0.5))  # the mean length of an episode


def test_check_game_finds_the_one_bad_stage_of_a_crowd():
    def sharing(state, actions, outcome):
        return actions / (len(actions) - actions.sum()), state

    with pytest.raises(AssertionError, match=r"actions \[(1, ){99}1\], .*sharing\) gave a reward"):
        check_game(hj.function_game(sharing, [2] * 100))


def test_check_game_tries_only_legal_actions_in_a_large_game():
    def play(state, actions, outcome):  # a fault in the chances would be reported first
        return actions / (state == 0), state

    def chances(state, actions):
        return 1 + (actions == state).sum(keepdims=True)

    legal = [[[0, 1, 1], [1, 0, 1]]] * 30
    with pytest.raises(AssertionError, match="in state 1 .* gave a reward that is not finite"):
        check_game(hj.function_game(play, [3] * 30, states=2, chances=chances, legal=legal))


def test_check_game_finds_a_function_that_is_not_pure():
    rng = np.random.default_rng(0)
    noisy = jax.jit(lambda actions: actions + rng.random())
    with pytest.raises(AssertionError, match=r"play \(.*\) gave different rewards in two calls"):
        check_game(hj.function_game(lambda s, a, o: (noisy(a), s), [2] * 3))


def test_check_game_tries_float32_too():
    with pytest.raises(AssertionError, match="with dtype='float32', in state 0 .* not finite"):
        check_game(hj.function_game(lambda s, a, o: (jnp.exp(100.0 * a), s), [2] * 3))
    wrapping = hj.function_game(lambda s, a, o: (a, s * 100_003 * 100_003 % 7), [2], states=7)
    with pytest.raises(UserWarning, match="state 1 .* different next states in float32 and in"):
        check_game(wrapping)


@pytest.mark.slow
def test_check_game_finds_a_kernel_that_goes_wrong(monkeypatch):
    find = kernel.facts.find

    def with_a_wrong_fact(inputs, own):
        costs = {(at, 1) for at, x in inputs.items() if x.size and (x == 2.5).all()}
        return find(inputs, own)._replace(filled=frozenset(costs))

    monkeypatch.setattr(kernel.facts, "find", with_a_wrong_fact)
    with pytest.raises(AssertionError, match=r"in state 0 under .*priced\) .* backend 'kernel'"):
        check_game(hj.function_game(priced, [2], parameters={"cost": 2.5}))


@pytest.mark.slow
def test_check_game_takes_a_table_and_nothing_but_a_game():
    check_game(awkward_game())
    with pytest.raises(ValueError, match="not a Game"):
        check_game(plain)


def seats_apart():
    """Each agent sees its own number, and must not play that action."""
    sight = {"observe": lambda state: jnp.arange(3), "observations": 3}
    return hj.function_game(plain, [3] * 3, legal=[1 - np.eye(3)] * 3, **sight)


@pytest.mark.slow
def test_check_learner_takes_any_number_of_agents():
    check_learner(hj.QLearning(), seats_apart())


def test_check_learner_judges_each_seat_by_its_own_observation():
    @jax.tree_util.register_dataclass
    @dataclasses.dataclass(frozen=True)
    class Careless(hj.RegretMatching):
        def policy(self, memory, view, state):
            return view.uniform()[jnp.minimum(state, 1)]  # wrong only for agent 3

    with pytest.raises(AssertionError, match="an illegal action must have probability 0"):
        check_learner(Careless(), seats_apart())


def test_a_large_games_payoffs_escape_the_wrong_fusions_of_xla():
    rng = np.random.default_rng(0)
    rows, matrix = rng.random((20_000, 3)), rng.random((3, 3))

    def best(state, actions, outcome, rows, matrix):
        return (matrix @ rows[state]).max()[None], state

    parameters = {"rows": rows, "matrix": matrix}
    game = hj.function_game(best, [1], states=len(rows), parameters=parameters)
    np.testing.assert_allclose(game.payoffs.ravel(), (rows @ matrix.T).max(1), rtol=1e-14)


def test_play_may_be_an_object_that_holds_arrays():
    @dataclasses.dataclass
    class Market:
        prices: np.ndarray

        def __call__(self, state, actions, outcome):
            return actions * self.prices, state

    games = [hj.function_game(Market(np.arange(3.0) + x), [2] * 3) for x in (0, 5)]
    assert [game.payoffs[:, 0, 1, 1, 1].tolist() for game in games] == [[0, 1, 2], [5, 6, 7]]
    with pytest.raises(ValueError, match="differ in their functions"):
        hj.simulate(games[0], [hj.QLearning()] * 3, 1, sweep={"game": games})


@pytest.mark.parametrize("count", [2, 4])
def test_the_number_of_agents_must_be_the_games(count):
    game, agents, key = hj.function_game(plain, [3] * 3), SURE[:1] * count, jax.random.key(0)
    for use in (lambda: hj.simulate(game, agents, 1), lambda: hj.init(game, agents, key)):
        with pytest.raises(ValueError, match=f"agents has {count}; give a rule for each of .* 3"):
            use()


def test_step_refuses_fewer_agents_than_init_got():
    game = hj.function_game(lambda s, a, o: (a[jnp.arange(3)], s), [3] * 3)
    with pytest.raises(ValueError, match="agents has 2; give a rule for each of the game's 3"):
        jax.eval_shape(lambda: hj.step(game, SURE[:2], hj.init(game, SURE, jax.random.key(0))))


@pytest.mark.parametrize("backend", ["jax", "numpy"])
@pytest.mark.parametrize("agents", [1, 3])
@pytest.mark.parametrize("rule", [hj.JointQ, hj.MinimaxQ])
def test_a_rule_with_a_table_of_pairs_needs_one_opponent(rule, agents, backend):
    rules = [hj.QLearning()] * (agents - 1) + [rule()]
    with pytest.raises(ValueError, match=f"agent {agents}'s rule, {rule.__name__}, needs one opp"):
        hj.simulate(hj.function_game(plain, [2] * agents), rules, 1, backend=backend)


def test_an_agents_observation_does_not_tell_it_the_opponents_legal_actions():
    sight = {"observe": lambda state: jnp.array([state, 1 - state]), "observations": 2}
    game = hj.function_game(plain, [2, 2], states=2, legal=[np.eye(2)] * 2, **sight)
    with pytest.raises(ValueError, match="agent 1's rule needs the opponent's legal actions"):
        hj.simulate(game, [hj.MinimaxQ(), hj.QLearning()], 1)


def capped(cap, play=priced):
    def legal(state, cost):
        return [jnp.arange(3) <= cost] * 3

    return hj.function_game(play, [3] * 3, legal=legal, parameters={"cost": cap})


def test_a_sweep_cannot_set_what_one_of_its_games_would_refuse():
    def endless(state, actions, outcome, cost):
        return actions, state, True

    low, high, shaped = capped(0), capped(2), capped(np.full(3, 2))
    for game, sweep, words in [
        (low, {"cost": [0, 2]}, "cost decides which actions are legal"),
        (low, {"game": [low, high], "cost": [0]}, "cost decides which actions are legal"),
        (capped(2, endless), {"game": [high], "discount": [0.5, 1]}, "discount is .*below 1"),
        (shaped, {"game": [high]}, "shapes of the parameters"),
        (shaped, {"cost": [2]}, r"give the game's shape, \(3,\)"),
    ]:
        with pytest.raises(ValueError, match=words):
            hj.simulate(game, [hj.QLearning()] * 3, 1, sweep=sweep)


@pytest.mark.parametrize("backend", ["vmap", "numpy"])
def test_what_is_too_large_is_refused_before_it_is_allocated(backend):
    game, agents = hj.function_game(plain, [10**5] * 3, states=10**5), [hj.QLearning()] * 3
    crowd = hj.function_game(plain, [2] * 40)
    uses = {
        "iB of it for the result": lambda: hj.simulate(game, agents, 100, backend=backend),
        "iB of memory": lambda: hj.simulate(game, agents, 1, keep="reward", backend=backend),
        "too large; keep 'pi'": lambda: hj.simulate(game, agents, 1, keep="plays"),
        "10..14 entries.* Simulate it": lambda: crowd.payoffs,
        "give a shorter memory": lambda: hj.repeated_game(crowd, discount=0.5),
    }
    tracemalloc.start()
    try:
        for words, use in uses.items():
            with pytest.raises(ValueError, match=words):
                use()
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()
