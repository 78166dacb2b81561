"""The paper's theorems, seen in seeded simulations."""

import numpy as np
import pytest
from scipy.special import entr

import hetjax as hj
from hetjax.theory.lyapunov import regularised_values
from tests.helpers import PAPER, B

# Small first steps keep a payoff-based agent from locking in within a test's horizon.
GENTLE = hj.LocalQ(tau=0.2, alpha=hj.Power(0.9, rate=1e-3, scale=2e-3))
ACCESS = {"theta1": [0, 0.5, 1], "theta2": [0, 1]}


def final(game, agents, **sweep):
    return hj.simulate(game, agents, 200_000, 16, sweep=sweep, record=1).isel(stage=-1)


def test_mixed_pairs_reach_the_logit_equilibrium():
    run = final(hj.matrix_game(B), (GENTLE, GENTLE), **ACCESS, alpha2_scale=[2e-3, 4e-3])
    expected = np.array(hj.solve(hj.matrix_game(B), 0.2).strategies)
    assert abs(run.pi.mean("trial") - expected).max() < 0.005
    report = hj.diagnose(run)
    assert report.tracking_error.mean("trial").max() < 0.02
    assert abs(report.logit_error.mean("trial")).max() < 0.01


def test_best_responders_at_different_rates_reach_the_nash_equilibrium():
    run = final(hj.matrix_game(B), [hj.fictitious_play()] * 2, alpha2_rate=[0.5, 1, 2])
    assert abs(run.pi - np.array([[[3, 4]], [[2, 5]]]) / 7).max() < 0.005
    assert hj.diagnose(run).exploitability.max() < 0.02


def test_a_near_zero_sum_game_ends_inside_corollary_1s_interval():
    game = hj.matrix_game(B, -B + [[0.02, -0.01], [0, 0.02]])
    pi = final(game, (GENTLE, GENTLE), **ACCESS).pi.values[..., 0, :]
    values, intervals = (
        regularised_values(game, (0.2, 0.2)),
        hj.guarantees(game, (GENTLE, GENTLE)).intervals,
    )
    for i, payoffs in enumerate((game.rewards[0], game.column_rewards[0].T)):
        own, other = pi[..., i, :], pi[..., 1 - i, :]
        u = ((own @ payoffs) * other + 0.2 * (entr(own) - entr(other))).sum(-1)
        assert intervals[i][0] < (u - values[i]).min() < (u - values[i]).max() < intervals[i][1]


def test_each_learner_responds_to_a_stationary_opponent():
    learners = {"best": {"tau": 0}, "smooth": {}, "temporal": {"theta": 0.5}, "blind": {"theta": 0}}
    agent = hj.LocalQ(tau=0.05, alpha=hj.Power(0.7, rate=0.01, scale=0.005), beta=hj.Power(0.8))
    report = hj.diagnose(final(PAPER, (hj.Stationary([0.3, 0.7]), agent), rule=learners))
    # By value iteration in agent 2's decision problem.
    rewards, moves = (
        np.einsum("a,sa...->s...", [0.3, 0.7], x) for x in (-PAPER.rewards, PAPER.transitions)
    )
    best = np.zeros(2)
    for _ in range(40):
        best = (rewards + 0.3 * moves @ best).max(1)
    np.testing.assert_allclose(report.exact.sel(agent=2), [best] * 4)
    assert abs(report.logit_error.mean("trial")).max() < 0.002
    assert (report.inside_band.sel(rule=["smooth", "temporal", "blind"]) == 1).all()


@pytest.mark.parametrize("scales", [(0.5, 0.5), (0.2, 0.6), (0.6, 0.2)])
def test_the_lyapunov_function_falls_along_the_mean_field(scales):
    game = hj.games.random(1, (3, 4), 0, seed=1)
    agents = [
        hj.LocalQ(tau=tau, alpha=hj.Power(0.7, scale=x), initial_q=1)
        for tau, x in zip((0.1, 0.05), scales, strict=True)
    ]
    values = hj.diagnose(hj.mean_field(game, agents, 10**5, 200)).lyapunov.values
    assert np.diff(values).max() < 1e-7
    assert values[-1] < 1e-6 * values[0]


def test_the_mean_field_is_what_small_steps_follow():
    agents = (
        hj.LocalQ(0.5, 0.5, hj.Power(0, scale=1e-4)),
        hj.LocalQ(0, 0.3, hj.Power(0, scale=2e-4)),
    )
    sampled = hj.simulate(hj.matrix_game(B), agents, 30_000, 64, record=20).mean("trial")
    field = hj.mean_field(hj.matrix_game(B), agents, 30_000, 20)
    assert abs(sampled.pi - field.pi).max() < 0.005
    assert abs(sampled.q - field.q).max() < 0.01
    with pytest.raises(ValueError, match="needs a matrix game"):
        hj.mean_field(PAPER, agents, 10)
