"""What frozen policies do, and the measures that configs take of them."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import hetjax as hj
from hetjax.analysis import frozen, greedy, intervals
from hetjax.analysis.findings import Finding
from hetjax.results.dataset import experiment_of
from tests.theory.test_evaluation import COPIES_1, COPIES_2

DILEMMA = hj.repeated_game(hj.games.prisoners_dilemma(), discount=0.9)


def test_greedy_play_from_each_last_state():
    policy = np.broadcast_to(0.1 + 0.8 * np.stack([COPIES_2, COPIES_1]), (4, 2, 4, 2))
    assert greedy.cycle_length(DILEMMA, policy, np.arange(4)).tolist() == [1, 2, 2, 1]
    np.testing.assert_allclose(
        frozen.greedy_reward(DILEMMA, policy, np.arange(4)), [3, 2.5, 2.5, 1]
    )


def test_the_price_is_the_lower_one():
    policy = np.eye(3)[[[2], [1]]][None]
    assert frozen.price(hj.games.bertrand(3, 2, 6), policy, np.zeros(1, int)).tolist() == [4]


@pytest.mark.parametrize(
    ("against", "share"), [("uniform", 0.6), ("best_reply", 0), (hj.QLearning(0.5), 0)]
)
def test_the_share_of_finished_games_that_are_won(against, share):
    # Without its exploration agent 1 plays (3/4, 1/4). Against a coin it wins 3/8 of the stages,
    # and loses 1/8 + 1/8; against the second column it never wins.
    game = hj.matrix_game([[1, 0], [-1, -1]], discount=0.5)
    policy = np.array([[[[0.7, 0.3]], [[0.5, 0.5]]]])
    agents = hj.QLearning(0.2), hj.QLearning()
    assert frozen.wins(game, agents, policy, against, 5000, [0]) == pytest.approx([share])


@pytest.mark.parametrize("level", [0.25, 0.5, 0.9])
def test_a_quantiles_interval_covers_it(level):
    samples = xr.DataArray(np.random.default_rng(0).normal(size=(1000, 100)), dims=("set", "trial"))
    _, low, high = intervals.quantile(samples, level).transpose("bound", "set").values
    truth = stats.norm.ppf(level)
    assert 0.94 <= np.mean((low <= truth) & (truth <= high)) <= 0.98


def test_a_measure_is_scaled_counted_and_set_beside_what_was_published():
    agents = hj.Stationary(COPIES_2), hj.Stationary(COPIES_1)
    sweep = {"discount": np.linspace(0, 0.6, 3)}
    result = hj.simulate(DILEMMA, agents, 4, 40, sweep=sweep, keep=["policy", "position"])
    position = result.position.isel(stage=-1).values
    gains = hj.measure(result, "greedy_reward", scale=[1, 3])
    np.testing.assert_allclose(gains, np.array([1, 0.75, 0.75, 0])[position])
    gain = Finding.of(
        {"name": "gain", "kind": "greedy_reward", "published": {"discount": 0.3, "value": 7}}
    )
    feuds = Finding.of({"name": "feuds", "kind": "cycle_length", "within": [2, np.inf]})
    found = feuds.estimate(hj.measure(result, "cycle_length", within=[2, np.inf])).sel(
        bound="estimate"
    )
    np.testing.assert_allclose(found, np.isin(position, [1, 2]).mean(1))
    experiment = experiment_of(result)
    np.testing.assert_array_equal(gain.published_by_cell(experiment), [np.nan, 7, np.nan])


@pytest.mark.parametrize("keys", [{"kind": "error", "within": [0, 1]}, {"kind": "locked_in"}])
def test_the_quantile_of_a_share_is_not_ignored_in_silence(keys):
    with pytest.warns(UserWarning, match="quantile is not used"):
        Finding.of({"name": "share", "quantile": 0.5} | keys)


def test_prices_and_totals_count_every_agent():
    policy = np.array([[0, 0, 1], [0, 1, 0], [0.75, 0, 0.25]])[None, :, None]
    given = hj.games.bertrand(3, 2, 6, firms=3), policy, np.zeros(1, int)
    assert (frozen.price(*given).tolist(), frozen.total_action(*given).tolist()) == ([2], [13])


def test_greedy_play_follows_a_game_that_is_too_large_to_list():
    game = hj.repeated_game(hj.games.cournot(4, 15, intercept=100), discount=0.9)
    last = np.indices([15] * 4, np.int8).reshape(4, -1)
    # Each firm copies its neighbour, but firm 1 never makes more than 10.
    actions = np.minimum(np.roll(last, 1, 0), np.array([[10], [14], [14], [14]]))
    policy = np.broadcast_to(np.eye(15, dtype=np.float32)[actions], (3, *actions.shape, 15))
    position = np.ravel_multi_index(np.array([[14] * 4, [1, 3, 1, 3], [0, 0, 0, 5]]).T, [15] * 4)
    assert greedy.cycle_length(game, policy, position).tolist() == [1, 2, 4]
    totals = np.array([40, 8, 5])
    np.testing.assert_allclose(
        frozen.greedy_reward(game, policy, position), (96 - totals) * totals / 4
    )


def test_greedy_play_of_three_agents_in_a_game_of_chance():
    # If agent 3 plays 1, state 0 is left with the chance 1/4. State 1 is left with the chance 1/2.
    moves = np.full((2, 2, 2, 2, 2), 0.5)
    moves[0, :, :] = [[1, 0], [0.75, 0.25]]
    rewards = np.zeros((3, 2, 2, 2, 2))
    rewards[2, 1] = 18
    game = hj.markov_game(rewards, moves, 0.5)
    policy = np.eye(2)[[[[0, 0], [0, 0], [1, 0]], [[1, 1], [1, 1], [0, 1]]]]
    np.testing.assert_allclose(frozen.greedy_reward(game, policy, np.array([0, 1])), [2, 0])
    with pytest.raises(ValueError, match="transitions are certain"):
        greedy.cycle_length(game, policy, np.array([0, 1]))


def test_wins_in_a_function_game_of_two_agents():
    game = hj.network_game({(0, 1): [[1, 0], [-1, -1]]}, discount=0.5)
    policy, agents = np.array([[[[0.75, 0.25]], [[0.5, 0.5]]]]), [hj.LocalQ()] * 2
    assert frozen.wins(game, agents, policy, "uniform", 1, [0]) == pytest.approx([0.6])


def test_a_measure_is_a_mean_over_the_last_stages():
    # The firms start at 0 and then reply to each other, so each makes 18, 9 and then 13.
    firm = hj.LocalQ(alpha=1, initial_q=np.eye(41)[0], ties="first")
    game, keep = hj.games.cournot(), ["policy", "position"]
    result = hj.simulate(game, [firm] * 2, 3, 1, record=[1, 2, 3], keep=keep, backend="numpy")
    published = [{"agents": 2, "value": 7}, {"agents": 3, "value": 8}]
    totals = [hj.measure(result, "total_action", last=n).item() for n in (1, 3)]
    assert totals == pytest.approx([26, (36 + 18 + 26) / 3])
    finding = Finding.of({"name": "output", "kind": "total_action", "published": published})
    assert finding.published_by_cell(experiment_of(result)) == 7
    with pytest.raises(ValueError, match="each of the last 2 stages"):
        hj.measure(result.sel(stage=[1, 3]), "total_action", last=2)


@pytest.mark.parametrize("measure", [frozen.price, frozen.greedy_reward, greedy.cycle_length])
def test_an_observation_is_not_taken_for_the_state(measure):
    game = hj.function_game(
        lambda state, actions, outcome: (actions, state),
        [["1", "2"]],
        observe=lambda state: state[None] + 1,
        observations=2,
    )
    with pytest.raises(ValueError, match="without observations"):
        measure(game, np.full((1, 1, 2, 2), 0.5), np.zeros(1, int))
