"""The update rule, pinned by arithmetic, and what it must learn in known games."""

import math

import jax
import numpy as np
import optax
import pytest

import hetjax as hj
from tests.helpers import PAPER, PAPER_VALUES, B, assert_same_paths

BACKENDS = ["jax", "numpy"]
SWAP = np.zeros((2, 2, 2, 2))
SWAP[0, ..., 1] = SWAP[1, ..., 0] = 1


def final(game, agents, stages=20_000, **options):
    return hj.simulate(game, agents, stages, 32, record=1, **options).isel(stage=-1)


@pytest.mark.parametrize("backend", BACKENDS)
def test_three_informed_stages_worked_out_by_hand(backend):
    # States alternate, and no choice is a tie. Agent 1: α = 1/2, β = 1/4. Agent 2: α = β = 1/(t+1).
    game = hj.stochastic_game([B, [[4, 0], [2, 6]]], SWAP, 0.5, start=0)
    steps = {"alpha": hj.Power(0, scale=0.5), "beta": hj.Power(0, scale=0.25)}
    first = hj.LocalQ(**steps, initial_q=[1, 0], initial_v=[0, 2])
    second = hj.fictitious_play(initial_q=[0, 1])
    run = hj.simulate(game, (first, second), 3, 1, backend=backend).sel(trial=0)

    # Stage 1, state 0, actions (0, 1): q1 = (1, 0)/2 + ((-1, 1) + 2/2)/2, and v1 = 0 + (1 - 0)/4.
    # Stage 2, state 1, actions (0, 1): q1 = (1, 0)/2 + ((0, 6) + 1/8)/2, and v1 = 2 + (1 - 2)/4.
    # Stage 3, state 0, actions (1, 1): q1 = (1/2, 1)/2 + ((-1, 1) + 7/8)/2, v1 = 1/4 + (3/4)/4.
    np.testing.assert_allclose(run.v.sel(agent=1), [[0.25, 2], [0.25, 1.75], [0.4375, 1.75]])
    np.testing.assert_allclose(run.q.sel(agent=1, stage=3), [[0.1875, 1.4375], [0.5625, 3.0625]])
    # q2[0] is (-3, 1), then its average with (2, -1) + 1/2. q2[1] is (-4, 0) + 1/2.
    np.testing.assert_allclose(run.q.sel(agent=2, stage=3), [[-0.25, 0.25], [-3.5, 0.5]])
    np.testing.assert_allclose(run.v.sel(agent=2), [[1, 0], [1, 1], [1, 1]])
    # Each average moves with the opponent's α.
    np.testing.assert_allclose(run.pi.sel(stage=3, state=0), [[0.5, 0.5], [0.125, 0.875]])
    assert run.visits.values.tolist() == [[1, 0], [1, 1], [2, 1]]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("blind", [{"theta": 0}, {"knows_model": False}])
def test_a_blind_stage_worked_out_by_hand(backend, blind):
    # μ = (1/4, 3/4) and α = 1/2, so the played action's step is min(1, 2) or 2/3.
    game = hj.stochastic_game([B, B], SWAP, 0.5, start=0)
    first = hj.LocalQ(
        tau=1 / math.log(3),
        alpha=hj.Power(0, scale=0.5),
        initial_q=[0, 1],
        initial_v=[0, 2],
        **blind,
    )
    second = hj.LocalQ(initial_q=[1, 0])
    run = hj.simulate(game, (first, second), 1, 32, backend=backend).sel(stage=1, agent=1, state=0)
    played_top = run.pi.values[:, :1] == 1
    assert 0 < played_top.mean() < 0.5
    expected = np.where(played_top, [3 + 1, 1], [0, 1 + 2 / 3 * (-2 + 1 - 1)])
    np.testing.assert_allclose(run.q, expected, atol=1e-14)
    np.testing.assert_allclose(run.v, 0.75)


def test_the_papers_three_scenarios(paper_result):
    v = paper_result.v.isel(stage=-1)
    exact = np.array([PAPER_VALUES, -PAPER_VALUES])
    none, temporal, rates = abs(v.mean("trial") - exact).max(["agent", "state"])
    assert temporal < none < 0.016834
    assert rates < 0.019804
    spread = v.std("trial").max(["agent", "state"])
    assert spread.idxmin() == "different_rates"


def test_large_payoffs_at_a_low_temperature_stay_finite():
    game = hj.matrix_game([[150, 90, 140], [180, 120, -70], [160, 100, -90]])
    run = final(game, (hj.smoothed_fictitious_play(0.1), hj.individual_q(0.1)))
    assert all(np.isfinite(run[name]).all() for name in run.data_vars)
    assert hj.solve(game).values[0] == pytest.approx(96.25, abs=1e-10)


@pytest.mark.parametrize(("ties", "expected"), [("random", [1, 1, 2]), ("first", [2, 0, 2])])
def test_ties_are_shared_or_go_to_the_first(ties, expected):
    run = final(hj.matrix_game([[1, 0], [1, 0], [0, 1]]), [hj.fictitious_play(ties=ties)] * 2)
    np.testing.assert_allclose(4 * run.pi.sel(agent=1, state=0).mean("trial"), expected, atol=0.04)


def test_padding_is_never_played():
    rewards = np.zeros((2, 3, 3))
    rewards[0, :2, :2] = [[-3, -7], [-8, -5]]
    legal = [[1, 1, 0], [1, 1, 1]]
    game = hj.stochastic_game(rewards, np.full((2, 3, 3, 2), 0.5), 0, legal=(legal, legal))
    run = final(game, [hj.fictitious_play()] * 2, 100_000).sel(state=0)
    assert run.pi.sel(action=2).isnull().all()
    np.testing.assert_allclose(run.pi.sum("action"), 1, rtol=1e-10)
    assert run.v.sel(agent=1).mean() == pytest.approx(-41 / 7, abs=0.03)


#: Settings of agent `i` that make it each member of the family.
MEMBERS = {
    "best": {},
    "smooth": {"tau": 0.1},
    "temporal": {"tau": 0.1, "theta": 0.5},
    "blind": {"tau": 0.1, "knows_model": False},
}
EVERY_PAIR = {
    f"agent{i}": {name: {f"{k}{i}": x for k, x in own.items()} for name, own in MEMBERS.items()}
    for i in (1, 2)
}


@pytest.mark.slow
@pytest.mark.parametrize("swapped", [False, True])
def test_every_pair_of_members_solves_a_game_that_is_not_square(swapped):
    payoffs = np.array([[3, -1, 2], [-2, 4, 1]])
    game = hj.matrix_game(-payoffs.T if swapped else payoffs)
    # Small first steps keep a payoff-based agent from locking in.
    agent = hj.LocalQ(alpha=hj.Power(0.9, rate=5e-4, scale=5e-4), beta=hj.Power(0.9))
    run = final(game, (agent, agent), 200_000, sweep=EVERY_PAIR).mean("trial").sel(state=0)
    row, column = (run.sel(agent=i) for i in ((2, 1) if swapped else (1, 2)))
    assert abs(row.v - 1).max() < 0.05
    assert abs(column.v + 1).max() < 0.05
    assert abs(row.pi[..., :2] - [0.6, 0.4]).max() < 0.03
    assert abs(column.pi - [0.5, 0.5, 0]).max() < 0.03


def test_every_pair_of_members_values_two_alternating_states():
    game = hj.stochastic_game([np.ones((2, 2)), np.zeros((2, 2))], SWAP, 0.5)
    agent = hj.LocalQ(alpha=hj.Power(0.6, rate=0.01, scale=0.01), beta=hj.Power(0.7))
    run = final(game, (agent, agent), 100_000, sweep=EVERY_PAIR)
    assert abs(run.v - np.array([[4, 2], [-4, -2]]) / 3).max() < 0.01


def test_a_state_of_probability_zero_is_never_visited():
    transitions = np.broadcast_to([0.7, 0.3, 0], (3, 1, 1, 3))
    game = hj.stochastic_game(np.zeros((3, 1, 1)), transitions, 0.5, start=0)
    visits = final(game, [hj.Stationary([1.0])] * 2, 320_000, keep="visits").visits.sum("trial")
    assert visits.sum() > 10**7
    assert visits[2] == 0
    assert visits[0] / visits.sum() == pytest.approx(0.7, abs=1e-3)


def test_optax_schedules_and_a_stationary_opponent_match_the_reference():
    learner = hj.LocalQ(
        0.5, 0.1, optax.cosine_decay_schedule(0.5, 40, 0.1), optax.constant_schedule(0.1)
    )
    agents = hj.Stationary([[0.3, 0.7], [1, 0]]), learner
    fast, slow = (hj.simulate(PAPER, agents, 100, 2, backend=name) for name in BACKENDS)
    assert_same_paths(fast, slow)
    assert fast[["v", "q"]].sel(agent=1).to_dataarray().isnull().all()
    assert fast.pi.sel(agent=1, state=1, action=0, stage=100).min() > 0.9


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hj.LocalQ(theta=1.5), "theta is 1.5; .* from 0 to 1"),
        (lambda: hj.LocalQ(tau=-1), "tau is -1.0; .* at least 0"),
        (lambda: hj.LocalQ(tau=math.nan), "tau is nan"),
        (lambda: hj.LocalQ(tau="0.1"), "tau is '0.1'"),
        (lambda: hj.LocalQ(tau=[0.1, 0.2]), "sweep it"),
        (lambda: hj.LocalQ(knows_model=0.5), "knows_model is 0.5"),
        (lambda: hj.LocalQ(initial_q=[0, math.inf]), "initial_q is inf"),
        (lambda: hj.LocalQ(ties="frist"), "Did you mean 'first'"),
        (lambda: hj.Power(-1), "exponent is -1"),
        (lambda: hj.Power(1, rate=0), "rate is 0"),
        (lambda: hj.individual_q(0), "tau is 0; .* above 0"),
        (lambda: hj.Stationary([0.5, 0.6]), "sum to 1"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_learner_survives_being_batched():
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), hj.LocalQ(tau=1), hj.individual_q(2))
    assert batch.tau.tolist() == [1, 2]
    assert isinstance(batch, hj.Learner)
