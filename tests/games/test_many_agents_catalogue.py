"""The catalogue's games of any number of agents."""

import itertools
import json

import jax
import numpy as np
import pytest

import hetjax as hj
from hetjax.formats import native

GAMES = {
    "bertrand": {"prices": 4, "low": 1, "high": 7, "cost": 2, "firms": 4},
    "logit_pricing": {"prices": 3, "quality": 3, "outside": 1, "cost": 0.5, "firms": 3},
    "cournot": {"firms": 3, "quantities": 5, "intercept": 9, "slope": 1.5, "cost": 1},
    "stag_hunt": {"agents": 4, "stag": 5, "hare": 2, "needed": 3},
    "jordans_pennies": {},
    "congestion": {"agents": 4, "slopes": [1, 2, 4], "delays": [3, 0, 1]},
}


def reward_by_definition(name, labels, seat):
    own = labels[seat]
    if name == "stag_hunt":
        return 2 if own == "hare" else 5 * (labels.count("stag") >= 3)
    if name == "jordans_pennies":
        return 1 if (own == labels[(seat + 1) % 3]) == (seat < 2) else -1
    if name == "congestion":
        slope, delay = {"road 1": (1, 3), "road 2": (2, 0), "road 3": (4, 1)}[own]
        return -delay - slope * labels.count(own) / 4
    own, numbers = float(own), np.array(labels, float)
    if name == "bertrand":
        return (own - 2) * (own == numbers.min()) / (numbers == own).sum()
    if name == "cournot":
        return (max(9 - 1.5 * numbers.sum(), 0) - 1) * own
    weights = np.exp((3 - numbers) / 0.25)
    return (own - 0.5) * weights[seat] / (weights.sum() + np.exp(1 / 0.25))


@pytest.mark.parametrize("name", GAMES)
def test_payoffs_and_deviations_follow_the_definition_after_a_trip_through_json(name):
    built = getattr(hj.games, name)(**GAMES[name])
    game = native.decode(json.loads(json.dumps(native.encode(built))))
    assert (game.labels, list(game.users_code())) == (built.labels, [])
    plays = list(itertools.product(*game.labels.actions))
    expected = [[reward_by_definition(name, x, seat) for x in plays] for seat in range(game.agents)]
    expected = np.reshape(expected, (game.agents, *game.shape[1:]))
    np.testing.assert_allclose(game.payoffs[:, 0], expected, 1e-6)  # labels have 8 digits
    if game.functions.deviations:
        joint = np.array(list(np.ndindex(game.shape[1:])))
        with jax.enable_x64(True):
            found = np.asarray(jax.jit(jax.vmap(lambda x: game.call("deviations", x)))(joint))
        for seat, own in enumerate(expected):
            rows = np.moveaxis(own, seat, -1)[*np.delete(joint, seat, 1).T]
            np.testing.assert_allclose(found[:, seat], rows, 1e-14)


@pytest.mark.parametrize(("firms", "ends"), [(3, [1.37016, 2.0]), (4, [1.331461, 2.054411])])
def test_logit_pricing_has_the_published_prices_for_more_firms(firms, ends):
    labels = hj.games.logit_pricing(2, margin=0, firms=firms).labels.actions
    np.testing.assert_allclose(np.array(labels, float), [ends] * firms, atol=4e-6)


def test_a_market_of_near_substitutes_does_not_overflow():
    game = hj.games.logit_pricing(2, differentiation=1e-4, margin=0, firms=3)
    price = float(game.labels.actions[0][0])
    np.testing.assert_allclose(game.payoffs[:, 0, 0, 1, 1], [price - 1, 0, 0], 1e-3)


def test_two_firms_stay_a_game_of_tables():
    assert {type(hj.games.bertrand(firms=2)), type(hj.games.logit_pricing(firms=2))} == {hj.Game}


def test_four_firms_with_a_memory_need_no_table_of_joint_actions():
    game = hj.repeated_game(hj.games.logit_pricing(firms=4), discount=0.95)
    assert game.shape == (50_625, 15, 15, 15, 15)
    assert max(np.size(leaf) for leaf in jax.tree.leaves(game)) == 50_625


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("bertrand", "cost", 0.5),
        *(("cournot", key, 0.5) for key in ("intercept", "slope", "cost")),
        *(("stag_hunt", key, 0.5) for key in ("stag", "hare")),
        *(("congestion", key, [0.5, 0, 7]) for key in ("slopes", "delays")),
    ],
)
def test_a_swept_parameter_gives_the_game_that_the_argument_gives(name, key, value):
    build = getattr(hj.games, name)
    game, passed = build(**GAMES[name]), build(**GAMES[name] | {key: value})
    swept = game.with_settings({key: game.check_setting(key, value)})
    assert native.encode(swept) == native.encode(passed) != native.encode(game)
    assert jax.tree.all(jax.tree.map(np.array_equal, swept.tables, passed.tables))


def test_a_sweep_over_games_gives_each_game_its_own_numbers():
    games = [hj.games.stag_hunt(3, stag=7, needed=2), hj.games.stag_hunt(3, hare=1)]
    agents = [hj.Stationary(x) for x in ([1, 0], [1, 0], [0, 1])]
    result = hj.simulate(games[0], agents, 1, 1, sweep={"game": games}, keep="reward")
    assert result.reward.values.reshape(2, 3).tolist() == [[7, 7, 3], [0, 0, 1]]


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("bertrand", {"firms": 1}, "firms is 1; give a whole number of at least 2"),
        ("cournot", {"firms": 10**9}, "from 1 to 10,000"),
        ("cournot", {"cost": [1, 2]}, "cost is .* give one number"),
        ("logit_pricing", {"firms": 2.5}, "firms is 2.5"),
        ("stag_hunt", {"needed": 3}, "needed is 3"),
        ("congestion", {"slopes": 1}, "give a list for 2 to"),
        ("congestion", {"delays": [1, 2, 3]}, "give 2 numbers"),
    ],
)
def test_bad_arguments_are_named(name, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(hj.games, name)(**arguments)


def test_shapleys_network_has_the_published_edges_and_nested_graphs():
    pair = hj.games.shapley_network(2, 1, b=0.3).payoffs[:, 0]
    assert pair[0].tolist() == [[1, 0, 0.3], [0.3, 1, 0], [0, 0.3, 1]]
    assert pair[1].T.tolist() == [[-0.3, 1, 0], [0, -0.3, 1], [1, 0, -0.3]]
    games = [hj.games.shapley_network(60, density) for density in (0, 0.1, 0.5)]
    none, few, many = (
        {x for x, y in game.recipe.arguments["edges"].items() if y.any()} for game in games
    )
    assert set() == none < few < many
    assert len(many) / (60 * 59) == pytest.approx(0.5, abs=0.03)
    assert hj.exploitability(games[1], np.full((60, 3), 1 / 3)) == pytest.approx(0, abs=1e-12)
