"""`Hedge` and `ProjectedGradient`, against recursions, optax's projection and known bounds."""

import jax
import numpy as np
import optax
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import hetjax as hj
from tests.helpers import PAPER, awkward_game

RULES = [hj.Hedge, hj.ProjectedGradient]
PAYOFFS = np.random.default_rng(0).normal(size=(2, 3, 3))
PENNIES = hj.games.matching_pennies()


def moved(rule, x, step):
    if rule is hj.Hedge:
        return x * np.exp(step) / (x @ np.exp(step))
    with jax.enable_x64(True):
        return np.asarray(optax.projections.projection_simplex(x + step))


@pytest.mark.slow_after_first
@pytest.mark.parametrize("feedback", ["payoff", "action", "expected"])
@pytest.mark.parametrize("rule", RULES)
def test_each_feedback_follows_its_recursion(rule, feedback):
    first = np.array([[0.6, 0.3, 0.1], [0.2, 0.2, 0.6]])
    agents = [rule(hj.Power(0.5, scale=0.2), 0.7, feedback, x) for x in first]
    options = {"record": range(31), "keep": ["policy", "plays"]}
    result = hj.simulate(hj.matrix_game(*PAYOFFS), agents, 30, 1, **options).squeeze()
    x, last = first.copy(), np.zeros((2, 3))
    for t, played in enumerate(result.plays.diff("stage").values):
        a, b = np.argwhere(played)[0]
        u = {
            "expected": [PAYOFFS[0] @ x[1], x[0] @ PAYOFFS[1]],
            "action": [PAYOFFS[0, :, b], PAYOFFS[1, a]],
            "payoff": np.eye(3)[[a, b]] * (PAYOFFS[:, a, b] / x[[0, 1], [a, b]])[:, None],
        }[feedback]
        g, last = 1.7 * np.array(u) - 0.7 * last, np.array(u)
        x = np.array([moved(rule, x[i], 0.2 / (t + 1) ** 0.5 * g[i]) for i in (0, 1)])
        np.testing.assert_allclose(result.policy.sel(stage=t + 1), x, atol=1e-10)


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.floats(0.01, 2))
def test_hedge_keeps_its_regret_bound(seed, rate):
    """For payoffs in [0, 1], regret is at most ln(n) / η + η T / 8 (Cesa-Bianchi and Lugosi)."""
    own = np.random.default_rng(seed).random((4, 3))
    agents = hj.Hedge(rate, feedback="action"), hj.fictitious_play()
    options = {"record": range(201), "keep": ["policy", "plays"]}
    result = hj.simulate(hj.matrix_game(own), agents, 200, 1, seed, **options).squeeze()
    payoffs = result.plays.diff("stage").sum("action1").values @ own.T
    earned = (result.policy.sel(agent=1).values[:-1] * payoffs).sum(1).cumsum()
    assert (
        payoffs.cumsum(0).max(1) - earned <= np.log(4) / rate + rate * np.arange(1, 201) / 8
    ).all()


@pytest.mark.slow_after_first
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_an_action_whose_probability_underflows_returns(dtype):
    """Heads loses 1 in each of 2,000 stages, and then wins 1, so the odds are even at 4,000."""

    def play(state, actions, outcome):
        return (1 - actions) * jax.numpy.where(state < 2000, -1.0, 1.0), (state + 1).clip(0, 2000)

    game = hj.function_game(
        play, [2], states=2001, start=0, observe=lambda state: 0 * state[None], observations=1
    )
    result = hj.simulate(
        game, [hj.Hedge(1)], 4000, 1, record=[2000, 4000], keep="policy", dtype=dtype
    )
    np.testing.assert_allclose(result.policy.squeeze(), [[0, 1], [0.5, 0.5]], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("rule", RULES)
def test_long_runs_with_huge_steps_stay_sound(rule, dtype):
    agents = rule(1, 1, "payoff"), rule(1, feedback="action", initial=[1, 0])
    options = {"sweep": {"learning_rate": [1e-9, 1, 1e6]}, "record": 1, "dtype": dtype}
    policy = hj.simulate(PENNIES, agents, 10**6, 4, keep="policy", **options).policy
    np.testing.assert_allclose(policy.sum("action", skipna=False), 1, 1e-6)
    assert policy.min() >= 0


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_float32_adds_up_steps_below_its_rounding(rule):
    """Heads is worth 2 more than tails, so 10**6 steps of 1e-8 move Hedge's log-odds by 0.02."""
    agents = rule(1e-8), hj.Stationary([1, 0])
    result = hj.simulate(PENNIES, agents, 10**6, 1, record=1, keep="policy", dtype="float32")
    heads = 1 / (1 + np.exp(-0.02)) if rule is hj.Hedge else 0.51
    assert result.policy.sel(agent=1, action=0).item() == pytest.approx(heads, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_optimism_finds_the_values_of_a_stochastic_game(rule):
    agents = [rule(0.5, optimism=1, beta=0.01)] * 2
    result = hj.simulate(PAPER, agents, 400_000, 2, record=1)
    assert abs(hj.diagnose(result, only="error").error).max() < 1e-6


def first_policies(game, agents, trials=1, **options):
    options |= {"record": [0], "keep": "policy"}
    return hj.simulate(game, agents, 1, trials, **options).policy.squeeze("stage")


def test_a_random_start_is_uniform_on_the_simplex_and_the_same_in_every_cell():
    agents = [hj.Hedge(initial="random"), hj.ProjectedGradient(initial="random")]
    first = first_policies(hj.games.shapley(), agents, 2000, sweep={"optimism": [0, 1]})
    xr.testing.assert_equal(*(first.sel(optimism=x, drop=True) for x in (0, 1)))
    shares = first.sel(optimism=0, state=0).values.reshape(2000, 6)
    assert min(stats.kstest(x, stats.beta(1, 2).cdf).pvalue for x in shares.T) > 1e-3
    assert abs(np.corrcoef(shares[:, 0], shares[:, 3])[0, 1]) < 0.08


def test_a_first_strategy_leaves_out_illegal_actions_and_can_be_swept():
    agents, sweep = [hj.Hedge()] * 2, {"initial1": [[0.5, 0.3, 0.2], [0, 0.5, 0.5]]}
    first = first_policies(awkward_game(), agents, sweep=sweep, backend="numpy").fillna(0)
    wanted = [[0.5, 0.3, 0.2], [0, 0.6, 0.4], [5 / 7, 0, 2 / 7]]
    np.testing.assert_allclose(first.sel(initial1=0, trial=0, agent=1), wanted)
    np.testing.assert_allclose(first.sel(initial1=1, trial=0, agent=1, state=0), [0, 0.5, 0.5])
    with pytest.raises(ValueError, match="only illegal actions in state 1"):
        first_policies(awkward_game(), (hj.Hedge(initial=[1, 0, 0]), hj.Hedge()))


@pytest.mark.parametrize("initial", [None, "random", [0.2, 0.8], hj.Uniform(1, 2)])
def test_a_first_strategy_survives_being_stored(initial):
    sweep = {"start": {"given": {}, "drawn": {"initial2": "random"}}, "learning_rate": [0.1, 2]}
    result = hj.simulate(
        PENNIES, [hj.Hedge(initial=initial)] * 2, 1, 1, sweep=sweep, backend="numpy"
    )
    assert hj.diagnose(result).error.notnull().all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"initial": 1}, "sum to 1"),
        ({"initial": [0.5, 0.6]}, "sum to 1"),
        ({"initial": "randm"}, "Did you mean 'random'"),
        ({"initial": hj.Uniform(-1, 1)}, "initial's low is -1"),
        ({"learning_rate": -1}, "learning_rate is -1"),
        ({"optimism": -1}, "optimism is -1"),
        ({"feedback": "bandit"}, "Choose from: expected, action, payoff"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        hj.Hedge(**settings)


def test_a_sweep_cannot_make_a_weight_negative():
    with pytest.raises(ValueError, match="low is -1"):
        hj.simulate(
            PENNIES, [hj.Hedge(initial=hj.Uniform(0, 1))] * 2, 1, sweep={"initial_low": [-1]}
        )
