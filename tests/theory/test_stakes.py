"""A penalty on an action that nobody plays changes no default."""

import numpy as np
import pytest

import hetjax as hj
from hetjax.theory.stakes import reward_range
from tests.helpers import SMOOTH, B


def with_row(penalty):
    return np.vstack([B, np.broadcast_to(penalty, 2)])


@pytest.mark.parametrize(
    ("rewards", "expected"),
    [
        (with_row(-1e9), 5),
        (with_row(-1e3), 5),
        (with_row([-1e9, 0]), 5),
        (with_row([-1e4, -1e12]), 5),
        (-with_row(-1e9).T, 5),
        (np.c_[with_row(-1e9), [1e9, 1e9, 0]], 5),
        ([[1, 2], [-1e9, -1e9]], 1),
        # These are no penalties: they are small, or they will be paid.
        (with_row(-7), 10),
        (with_row(1e9), 1e9 + 2),
        (with_row(-1e9).T, 1e9 + 3),
        ([[0.001, 1], [-1, 0.5]], 2),
        ([[0, 0], [-1, -1]], 1),
    ],
)
def test_the_range_leaves_out_penalties_that_can_be_avoided(rewards, expected):
    game = hj.matrix_game(rewards)
    assert [reward_range(game, SMOOTH, seat) for seat in (0, 1)] == [expected] * 2


def test_a_stationary_agent_avoids_nothing():
    game = hj.matrix_game(with_row(-1e9))
    assert reward_range(game, (hj.Stationary([0.5, 0.5, 0]), SMOOTH[1]), 1) == 5
    assert reward_range(game, (hj.Stationary([0.5, 0, 0.5]), SMOOTH[1]), 1) == 1e9 + 3


def test_a_state_without_a_way_out_counts():
    rewards = np.stack([with_row(-1e9), np.full((3, 2), -1e9)])
    game = hj.stochastic_game(rewards, np.full((2, 3, 2, 2), 0.5), 0.5)
    assert reward_range(game, SMOOTH, 0) == 1e9 + 3


def test_random_games_keep_their_whole_range():
    for rewards in np.random.default_rng(0).uniform(-1, 1, (300, 2, 2)):
        assert reward_range(hj.matrix_game(rewards), SMOOTH, 0) == np.ptp(rewards)


def test_a_penalty_changes_neither_the_tolerance_nor_lock_in():
    game = hj.matrix_game(with_row(-1e12))
    blind = hj.individual_q(0.002, initial_q=[0, 0, -1e12])
    result = hj.simulate(game, (blind, SMOOTH[0]), 2000, record=1)
    plain = hj.simulate(hj.matrix_game(B), (hj.individual_q(0.002), SMOOTH[0]), 2000, record=1)
    found, expected = (hj.diagnose(x, ["tolerance", "locked_in"]) for x in (result, plain))
    assert found.tolerance == expected.tolerance == 0.05
    assert expected.locked_in.any()
    np.testing.assert_array_equal(found.locked_in, expected.locked_in)


def test_a_penalty_does_not_warm_the_mean_field():
    agents = [hj.fictitious_play(initial_q=[1, 0])] * 2
    penalised = hj.fictitious_play(initial_q=[1, 0, -1e6]), agents[1]
    found = hj.mean_field(hj.matrix_game(with_row(-1e6)), penalised, 1000)
    # Agent 2's q follows agent 1's play, and nears -1/7 for both actions.
    np.testing.assert_allclose(found.q.isel(stage=-1).sel(agent=2)[..., :2], -1 / 7, atol=0.05)
