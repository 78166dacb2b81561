"""Judging the policy or the true frequencies, and what the agents earned."""

import numpy as np
import pytest
import xarray as xr

import hetjax as hj
from hetjax.analysis import earnings, judged
from tests.engine.test_records import FIXED, SWAPPING
from tests.helpers import PAPER, SMOOTH, B, awkward_game

KEEP = ["pi", "policy", "plays", "reward", "visits"]
PENNIES = hj.games.matching_pennies()
#: Each answers the other's last action, so play goes round the four pairs. `pi` is the last one.
CHASERS = [hj.LocalQ(alpha=1.0, ties="first")] * 2


@pytest.fixture(scope="module")
def result():
    sweep = {"theta2": [0.0, 1.0]}
    return hj.simulate(awkward_game(), SMOOTH, 300, 4, sweep=sweep, record=[1, 300], keep=KEEP)


def test_play_that_cycles_is_exploitable_now_and_not_on_average():
    result = hj.simulate(PENNIES, CHASERS, 400, 1, record=1, keep=KEEP)
    found = [hj.diagnose(result, strategies=x).exploitability.item() for x in judged.NAMES]
    assert found == [2, 2, 0]
    tables = [hj.tournament(PENNIES, CHASERS[:1], 400, 1, strategies=x) for x in judged.NAMES]
    assert [table.exploitability.item() for table in tables] == found


def test_frequencies_are_shares_of_the_counts_in_any_selection(result):
    shares = judged.as_pi(result, "plays").pi
    last = result.sel(stage=300)
    counts = shares.sel(stage=300, agent=1).fillna(0) * last.visits
    np.testing.assert_allclose(counts, last.plays.sum("action2"))
    # After one stage, state 1 has had no visit, and agent 1 cannot play action 0 there.
    np.testing.assert_array_equal(shares.sel(stage=1, state=1, agent=1)[0, 0], [np.nan, 0.5, 0.5])
    chosen = {"agent": 2, "state": [2, 0], "theta2": 1}
    xr.testing.assert_equal(judged.as_pi(result.sel(chosen), "plays").pi, shares.sel(chosen))
    with pytest.raises(ValueError, match="select less"):
        hj.diagnose(result.sel(action1=[0]), strategies="plays")
    with pytest.raises(ValueError, match="no 'policy'; simulate again"):
        hj.diagnose(result.drop_vars("policy"), strategies="policy")


@pytest.mark.parametrize("strategies", ["policy", "plays"])
def test_the_plots_say_what_they_judge(result, strategies):
    name = judged.NAMES[strategies]
    assert name in hj.plot.exploitability(result, strategies=strategies).axes[0].get_ylabel()
    assert name in hj.plot.strategies(result, strategies=strategies).axes[0].get_title()
    panel = hj.plot.sweep(result, metric="exploitability", strategies=strategies).axes[0]
    worst = hj.diagnose(result, strategies=strategies).exploitability.sel(stage=300).max("state")
    np.testing.assert_allclose(panel.lines[0].get_ydata(), worst.mean("trial"))


def test_the_frequencies_of_a_summary_are_those_of_its_mean_counts():
    summary = hj.simulate(PENNIES, CHASERS, 400, 2, record=1, keep=KEEP, summary=True)
    assert (judged.as_pi(summary, "plays").pi.sel(statistic="mean") == 0.5).all()


@pytest.mark.parametrize("summary", [False, True])
def test_the_reward_for_each_stage_between_records(summary):
    options = {"record": [1, 2, 6, 8], "keep": KEEP, "summary": summary}
    free, stopped = (
        hj.simulate(SWAPPING, FIXED, 8, 2, **options, until=x) for x in (None, hj.Stable(5))
    )
    # Agent 1 is paid -1 and 10 in turn.
    first, second = hj.plot.reward(free).axes[0].lines
    assert (first.get_ydata() == -second.get_ydata()).all()
    np.testing.assert_allclose(first.get_ydata(), [-1, 10, 4.5, 4.5])
    line = hj.plot.reward(stopped).axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), [-1, 10, 8 / 3])
    assert earnings.overall(stopped).sel(agent=1).mean() == pytest.approx(17 / 5)


def test_under_until_each_stage_counts_once_with_or_without_a_summary():
    options = {"record": [30, 60, 200], "keep": ["reward", "visits"], "until": hj.Stable(25)}
    whole, summary = (
        hj.simulate(PAPER, [hj.QLearning(0.3)] * 2, 200, 40, **options, summary=x)
        for x in (False, True)
    )
    earned = np.diff(whole.reward.sel(agent=1).sum("trial"), prepend=0)
    played = np.diff(whole.visits.sum(["trial", "state"]), prepend=0)
    assert len(np.unique(whole.stopped_at)) > 10
    for each in (whole, summary):
        np.testing.assert_allclose(
            hj.plot.reward(each).axes[0].lines[0].get_ydata(), earned / played
        )
    with pytest.warns(UserWarning, match="played longer weighs more"):
        assert earnings.overall(summary)[0] == pytest.approx(earned.sum() / played.sum())


@pytest.mark.parametrize("order", [1, -1])
def test_a_join_with_and_without_until_earns_what_was_paid(order):
    game, agents = hj.matrix_game(np.ones((2, 2))), [hj.LocalQ()] * 2
    parts = [
        hj.simulate(game, agents, 100, 4, seed, keep="reward", until=until)
        for seed, until in enumerate([None, hj.Stable(10)])
    ]
    with pytest.warns(UserWarning, match="differ in until"):
        line = hj.plot.reward(xr.concat(parts[::order], "trial", coords="minimal")).axes[0].lines[0]
    assert line.get_ydata().tolist() == [1] * 100


def test_a_sweep_draws_a_users_own_metric(result):
    own = result.reward.sel(agent=1, stage=300).rename("my $gain$")
    panel = hj.plot.sweep(result, metric=own[::-1, ::-1].T).axes[0]
    np.testing.assert_allclose(panel.lines[0].get_ydata(), own.mean("trial"))
    assert panel.get_ylabel() == r"my \$gain\$"
    built_in = hj.plot.sweep(result, metric="reward").axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(built_in, own.mean("trial") / 300)
    for wrong, message in (
        (result.reward, "by theta2 and trial alone"),
        (own[:1], "not the result's"),
        (own * np.inf, "infinite"),
    ):
        with pytest.raises(ValueError, match=message):
            hj.plot.sweep(result, metric=wrong)


def test_a_trial_that_has_stopped_has_no_rate():
    result = hj.simulate(hj.matrix_game(B), SMOOTH, 10_000, 4, until=hj.Stable(3))
    assert hj.diagnose(result, "rate").rate.isnull().sel(bound="estimate")
