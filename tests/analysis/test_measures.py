"""What frozen policies do, and the measures that configs take of them."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import hetjax as hj
from hetjax.analysis import frozen, intervals
from hetjax.analysis.measures import Measure
from hetjax.results.dataset import experiment_of
from tests.theory.test_evaluation import COPIES_1, COPIES_2

DILEMMA = hj.repeated_game(hj.games.prisoners_dilemma(), discount=0.9)


def test_greedy_play_from_each_last_state():
    policy = np.broadcast_to(0.1 + 0.8 * np.stack([COPIES_2, COPIES_1]), (4, 2, 4, 2))
    assert frozen.cycle_length(DILEMMA, policy, np.arange(4)).tolist() == [1, 2, 2, 1]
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
    assert frozen.wins(game, agents, policy, against, 5000, 0) == pytest.approx([share])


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
    gain = Measure("gain", "greedy_reward", scale=[1, 3], published={"discount": 0.3, "value": 7})
    np.testing.assert_allclose(gain.samples(result), np.array([1, 0.75, 0.75, 0])[position])
    feuds = Measure("feuds", "cycle_length", within=[2, np.inf])
    found = feuds.estimate(feuds.samples(result)).sel(bound="estimate")
    np.testing.assert_allclose(found, np.isin(position, [1, 2]).mean(1))
    experiment = experiment_of(result)
    np.testing.assert_array_equal(gain.published_by_cell(experiment), [np.nan, 7, np.nan])


@pytest.mark.parametrize("keys", [{"kind": "error", "within": [0, 1]}, {"kind": "locked_in"}])
def test_the_quantile_of_a_share_is_not_ignored_in_silence(keys):
    with pytest.warns(UserWarning, match="quantile is not used"):
        Measure("share", **keys, quantile=0.5)
