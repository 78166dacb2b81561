"""`save_game` writes a game whole, or says what the file would lose."""

import contextlib
import copy
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from hetjax.checks import InputError
from hetjax.formats import native
from hetjax.games.tabulation import tabulate
from tests.formats.test_game_files import assert_same_game
from tests.formats.test_many_players import DIGITS, LABELS, PAYOFFS, SHAPE
from tests.helpers import FIXTURES

RNG = np.random.default_rng(0)
THREE = hj.normal_form_game(PAYOFFS, actions=LABELS, name="three")
MARKOV = hj.markov_game(
    RNG.normal(size=(3, 30, *SHAPE)),  # long enough to be packed
    RNG.dirichlet(np.ones(30), (30, *SHAPE)),
    0.9,
    legal=[np.ones((30, 2)), np.arange(90).reshape(30, 3) % 4 > 0, np.ones((30, 2))],
    start=RNG.dirichlet(np.ones(30)),
)
NETWORK = hj.network_game({(0, 1): [[1, 2, 3], [4, 5, 6]], (2, 0): np.eye(2) / 3}, name="line")
REPEATED = hj.repeated_game(hj.games.cournot(firms=3), discount=0.9)


def saved(game, folder, ending="json"):
    hj.save_game(game, path := folder / f"game.{ending}")
    return hj.load_game(path)


def tally(state, actions, outcome):
    return actions / 3 + actions.sum(), state


def test_a_version_3_game_opens_whole():
    game = hj.load_game(FIXTURES / "game-v3.json")
    assert game.labels == ("harbour", ("calm", "storm"), (("fish",), ("trade",), ("sail", "wait")))
    assert (game.discount, game.start.tolist()) == (0.5, [0, 1])
    assert game.legal[2].tolist() == [[True, True], [False, True]]
    # Agent 3 sails if calm: calm = r + (3 calm + storm) / 8, and storm = r' + (calm + storm) / 4.
    values = hj.evaluate(game, [np.ones((2, 1)), np.ones((2, 1)), np.eye(2)]).values
    rewards = np.array([[1, 4], [5, 8], [0.1, -2]])
    np.testing.assert_allclose(values, rewards @ np.array([[12, 4], [2, 10]]) / 7)
    assert hj.load_game(FIXTURES / "game-v3.json", discount=0.25).discount == 0.25


@pytest.mark.parametrize(
    "game",
    [THREE, MARKOV, NETWORK, REPEATED, hj.repeated_game(THREE, 2, discount=0.5)],
    ids=["normal form", "markov", "network", "catalogue", "repeated"],
)
def test_a_built_in_game_survives_json(game, tmp_path):
    again = saved(game, tmp_path)
    assert (again.labels, again.functions, again.shape) == (game.labels, game.functions, game.shape)
    for found, expected in zip(*map(jax.tree.leaves, (again, game)), strict=True):
        np.testing.assert_array_equal(found, expected)


def test_nfg_lists_agent_ones_action_fastest(tmp_path):
    hj.save_game(THREE, path := tmp_path / "game.nfg")
    head, body = path.read_text().split("\n\n")
    assert head == (
        'NFG 1 R "three" { "Agent 1" "Agent 2" "Agent 3" } '
        '{ { "up" "down" } { "left" "mid" "right" } { "in" "out" } }'
    )
    assert list(map(float, body.split())) == [1000 * i + x for x in DIGITS for i in (1, 2, 3)]


@pytest.mark.parametrize("shape", [(1, 3), (3, 2, 1, 3), (5, 2, 2, 3, 2, 2)])
def test_nfg_keeps_every_digit_and_label(shape, tmp_path):
    rng = np.random.default_rng(len(shape))
    payoffs = rng.normal(size=shape) * 10.0 ** rng.integers(-300, 300, shape)
    actions = [[r"\alpha", 'say "é\\"', "end\\"][:count] for count in shape[1:]]
    game = hj.normal_form_game(payoffs, actions=actions, name="{ a }")
    again = saved(game, tmp_path, "nfg")
    assert (again.payoffs[:, 0].tolist(), again.labels) == (payoffs.tolist(), game.labels)
    text = (tmp_path / "game.nfg").read_text("utf-8")
    assert "+" not in text
    assert r'"\alpha"' in text


def test_a_network_is_written_to_nfg_as_its_table(tmp_path):
    assert saved(NETWORK, tmp_path, "nfg").payoffs[:, 0, 1, 2, 1].tolist() == [6, 0, 1 / 3]


@pytest.mark.parametrize("ending", ["json", "nfg"])
def test_a_users_function_of_two_agents_is_written_as_its_table(ending, tmp_path):
    game = hj.function_game(tally, [["a", "b"], ["c", "d"]], name="tally")
    rows = np.array([[0, 1], [1 / 3 + 1, 1 / 3 + 2]])
    table = hj.matrix_game(rows, rows.T, actions=(["a", "b"], ["c", "d"]), name="tally")
    assert_same_game(saved(game, tmp_path, ending), table)


def test_a_users_function_with_states_and_chance_is_written_as_its_tables(tmp_path):
    def walk(state, actions, outcome):
        return actions + state, jnp.where(outcome == 1, actions[2], state)

    legal = [np.ones((2, 1)), np.ones((2, 1)), [[1, 1], [1, 0]]]
    common = {"states": ["x", "y"], "discount": 0.5, "start": "y", "legal": legal}
    game = hj.function_game(walk, [1, 1, 2], chances=[0.25, 0.5, 0.25], **common)
    transitions = np.reshape([[1, 0], [0.5, 0.5], [0.5, 0.5], [1, 0]], (2, 1, 1, 2, 2))
    rewards = np.reshape([[0, 0, 1, 0], [0, 0, 1, 0], [0, 1, 1, 0]], (3, 2, 1, 1, 2))
    table = hj.markov_game(rewards, transitions, **common)
    assert native.encode(saved(game, tmp_path)) == native.encode(table)


def lottery(agents):
    return hj.function_game(lambda s, a, k: (a * k, s), [2] * agents, chances=[0.5, 0.5])


def test_random_rewards_of_two_agents_survive_json(tmp_path):
    assert tabulate(saved(lottery(2), tmp_path)).rewards[0, 0, 1, 0].tolist() == [0, 1]


HIDDEN = {"observe": lambda state: jnp.zeros(3, int), "observations": 1}
PAID = {"parameters": {"cost": 1.0}}


@pytest.mark.parametrize(
    ("make", "endings", "message"),
    [
        (lambda: MARKOV, ["nfg"], "30 states and a discount and illegal actions; save as .json"),
        (lambda: lottery(3), ["nfg", "json"], "random rewards"),
        (lambda: hj.function_game(tally, [2] * 3, **HIDDEN), ["nfg", "json"], "observations"),
        (lambda: hj.function_game(lambda s, a, k: (a, s, True), [2]), ["nfg", "json"], "episodes"),
        (lambda: hj.function_game(lambda s, a, k, cost: (a, s), [2], **PAID), ["json"], "'cost'"),
        (lambda: hj.function_game(tally, [41] * 5), ["nfg", "json"], "above the limit"),
        (lambda: hj.function_game(tally, [2] * 1000), ["nfg", "json"], "1,000 players"),
        (lambda: hj.function_game(tally, [2] * 3, states=9999), ["json"], "above the limit"),
    ],
)
def test_what_a_file_would_lose_is_refused(make, endings, message, tmp_path):
    game = make()
    for ending in endings:
        with pytest.raises(ValueError, match=message):
            hj.save_game(game, tmp_path / f"game.{ending}")
    assert not list(tmp_path.iterdir())


def test_a_file_with_only_a_functions_name_is_refused(load):
    game = hj.function_game(tally, [2] * 3)
    for stored in (game, hj.repeated_game(game, discount=0.5)):
        with pytest.raises(ValueError, match="only the names of the game's functions.*tally"):
            load("json", json.dumps(native.encode(stored)))


@pytest.mark.parametrize(
    ("game", "old", "new", "message"),
    [
        (THREE, "markov_game", "eval", "builder is 'eval'"),
        (THREE, '"arguments"', '"argument"', "damaged"),
        (THREE, '"name"', '"nmae"', "Did you mean 'name'"),
        (THREE, "1000.0", "NaN", "give a finite number"),
        (THREE, '"parameters": {}', '"parameters": {"cost": 1}', "'cost', which is unknown"),
        (NETWORK, "[2, 0, ", "[0, 1, ", "each edge once"),
        (NETWORK, "[2, 0, ", "[2, ", "each edge once"),
        (REPEATED, '"memory": 1', '"memory": 9', "above the limit"),
    ],
    ids=range(8),
)
def test_damage_to_a_version_3_file_is_named(load, game, old, new, message):
    with pytest.raises(ValueError, match=message):
        load("json", json.dumps(native.encode(game)).replace(old, new))


def places(value, depth=4):
    """Yield the paths into a JSON value. Of a list, only the first entry is taken."""
    if depth and isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value[:1])):
            yield from ((key, *rest) for rest in [(), *places(value[key], depth - 1)])


@pytest.mark.slow
def test_any_wrong_value_in_a_version_3_file_gives_a_game_or_our_own_error(load):
    small = hj.repeated_game(NETWORK, discount=0.5), hj.games.cournot(firms=3)
    sources = [json.dumps(native.encode(game)) for game in small]
    for fields in map(json.loads, [(FIXTURES / "game-v3.json").read_text(), *sources]):
        for *above, key in places(fields):
            for wrong in (None, -1, 10**30, "x", [], [[]], {}, {"base64": 1}):
                parent = damaged = copy.deepcopy(fields)
                for step in above:
                    parent = parent[step]
                parent[key] = wrong
                with contextlib.suppress(InputError):
                    load("json", json.dumps(damaged))
