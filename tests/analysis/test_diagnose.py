import dataclasses

import jax
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import hetjax as hj
from hetjax.analysis import intervals
from hetjax.analysis.diagnose import fitted_rates, settling_stages
from tests.helpers import FIXTURES, PAPER, PAPER_VALUES, SMOOTH, B, adding, awkward_game


@pytest.fixture(scope="module")
def report(paper_result):
    return hj.diagnose(paper_result)


def test_errors_and_the_share_inside_the_band(report, paper_result):
    error = paper_result.v - np.array([PAPER_VALUES, -PAPER_VALUES])
    np.testing.assert_allclose(report.error, error, atol=1e-10)
    bands = np.array([0.016834, 0.016834, 0.019804])[:, None]
    inside = (abs(error.isel(stage=-1)).max(["agent", "state"]) < bands).mean("trial")
    np.testing.assert_allclose(report.inside_band.isel(stage=-1), inside)
    assert report.guaranteed.all()
    assert "lyapunov" not in report


def test_the_tracking_error_and_exploitability_of_one_trial(report, paper_result):
    place = {"scenario": 1, "trial": 3, "stage": 60}
    run, found = paper_result.isel(place), report.isel(place)
    payoffs = -PAPER.rewards + 0.3 * PAPER.transitions @ run.v.values[1]
    miss = run.q.values[1] - np.einsum("sa,sab->sb", run.pi.values[0], payoffs)
    np.testing.assert_allclose(found.tracking_error.sel(agent=2), np.linalg.norm(miss, axis=1))
    np.testing.assert_allclose(found.exploitability, hj.exploitability(PAPER, run.pi.values))


def test_lock_in_fires_with_the_seats_swapped_and_its_remedies_work(report):
    assert (
        not report.locked_in.sel(scenario=["different_rates", "full_vs_temporal"])
        .isel(stage=-1)
        .any()
    )
    cases = {"stuck": {}, "warm": {"tau": 0.3}, "optimistic": {"initial_q1": 2}}
    agents = hj.LocalQ(theta=0, tau=0.002), hj.LocalQ(tau=0.002)
    result = hj.simulate(PAPER, agents, 100_000, sweep={"case": cases}, record=1)
    found = hj.diagnose(result).isel(stage=-1)
    assert found.locked_in.sel(case="stuck", agent=1).mean() > 0.8
    assert not found.locked_in.sel(agent=2).any()
    assert not found.locked_in.sel(case="warm").any()
    stuck, _, optimistic = abs(found.error).mean(["trial", "agent", "state"])
    assert optimistic < stuck / 10


def test_a_file_or_a_selection_is_enough(report, paper_result):
    stored = hj.diagnose(FIXTURES / "result-v1.nc")
    np.testing.assert_allclose(stored.exact.sel(tau=0.1, case="a", agent=1), PAPER_VALUES, 1e-9)
    chosen = {"scenario": ["different_rates", "full_vs_none"], "stage": 100_000, "state": 1}
    part = hj.diagnose(paper_result.sel(chosen))
    xr.testing.assert_allclose(part.error, report.error.sel(chosen))
    assert "exploitability" not in part
    with pytest.raises(ValueError, match="every agent, state and action"):
        hj.diagnose(paper_result.sel(chosen), "exploitability")


def test_a_summary_gives_the_error_of_the_mean():
    full, summary = (hj.diagnose(hj.simulate(PAPER, SMOOTH, 50, summary=x)) for x in (False, True))
    xr.testing.assert_allclose(summary.error, full.error.mean("trial"))
    assert "inside_band" not in summary


def test_a_general_sum_game_has_no_values_but_an_exploitability():
    report = hj.diagnose(hj.simulate(awkward_game(), SMOOTH, 30, 2, backend="numpy"))
    assert report[["error", "inside_band", "settling_stage"]].to_dataarray().isnull().all()
    assert (report.exploitability >= 0).all()
    assert (report.exploitability.sel(stage=1) > 0).all()
    assert report.tracking_error.notnull().all()


def test_theorem_1s_terms_at_a_point_worked_out_by_hand():
    agents = hj.LocalQ(initial_q=[1, 2]), hj.LocalQ(alpha=hj.Power(0.96, scale=0.5))
    start = hj.simulate(hj.matrix_game(B), agents, 1, 1, record=[0], backend="numpy")
    report = hj.diagnose(start).squeeze()
    # Against uniform play the true q are (1, -1/2) and (-1/2, 0). Agent 1's α is the larger.
    np.testing.assert_allclose(report.delta, [2 - 1 / 7, 1 / 7])
    assert report.c == pytest.approx(0, abs=1e-15)
    assert report.lyapunov == pytest.approx(0.5 * (13 / 7 + 2.5) + (1 / 7 + 0.5) + 3)


def paths(rows, stages):
    return xr.DataArray(np.array(rows, float), {"stage": stages}, ("trial", "stage"))


def test_a_trial_settles_only_for_good_and_the_unsettled_are_counted():
    distance = paths(
        [[0, 0, 0, 0], [0, 2, 0, 0], [2, 0, 0, 2], [2, 2, 2, 2], [2, 2, 2, 2]], [1, 10, 20, 40]
    )
    settled = settling_stages(distance, xr.DataArray(1))
    assert settled.values.tolist() == [1, 20, np.inf, np.inf, np.inf]
    assert intervals.median(settled).values.tolist() == [np.inf, 0, np.inf]


def test_intervals_match_the_textbook_and_scipy():
    ranks = xr.DataArray(np.arange(30.0, 0, -1), dims="trial")
    assert intervals.median(ranks).values.tolist() == [15, 10, 21]
    np.testing.assert_allclose(
        intervals.mean(ranks)[1:], stats.ttest_1samp(ranks, 0).confidence_interval()
    )
    wilson = stats.binomtest(7, 30).proportion_ci(method="wilson")
    np.testing.assert_allclose(intervals.share(ranks <= 7), [7 / 30, *wilson])


def test_the_rate_is_fitted_to_the_last_two_decades():
    stages = np.logspace(0, 5, 11)
    distance = paths([np.minimum(stages**-0.5, 0.04), 3 / stages], stages)
    np.testing.assert_allclose(fitted_rates(distance), [0.5, 1])


def test_what_is_missing_is_never_a_success():
    agents = hj.LocalQ(tau=0.002), hj.LocalQ(theta=0, tau=0.002)
    result = hj.simulate(PAPER, agents, 3, 4)  # after three stages, none is inside or settled
    for masked in (result.where(result.trial > 1), result.where(result.trial + result.state > 1)):
        report = hj.diagnose(masked).isel(stage=-1)
        assert (report.inside_band, report.settled_share) == (0, 0)
        for name in ("settled_at", "exploitability", "locked_in"):
            assert report[name].isel(trial=[0, 1]).isnull().all()
            assert report[name].isel(trial=[2, 3]).notnull().all()
    fixed = hj.simulate(PAPER, (hj.Stationary([0.5, 0.5]), agents[0]), 3, 4)
    assert hj.diagnose(fixed).inside_band[-1] == 0
    assert hj.diagnose(fixed.sel(agent=1)).inside_band.isnull().all()


@pytest.mark.parametrize("seats", [1, -1])
def test_scales_come_from_the_rewards_of_the_agent_measured(seats):
    large, small = np.array([[100, 0], [0, 50]]), np.array([[0.02, 0], [0, 0.01]])
    game = hj.matrix_game(*(large, small)[::seats])
    agents = (hj.Stationary([0.5, 0.5]), hj.fictitious_play())[::seats]
    assert hj.diagnose(hj.simulate(game, agents, 9, 2)).tolerance == pytest.approx(0.0002)
    # Its best action earns 0.01 against uniform play.
    assert hj.mean_field(game, agents, 10**5).v[-1].max() == pytest.approx(0.01, rel=1e-3)


def test_a_users_rule_is_compared_with_its_logit_equilibrium(tmp_path):
    @jax.tree_util.register_dataclass
    @dataclasses.dataclass(frozen=True)
    class Warm(adding(lambda: 0)):
        sharpness: float = 1.0
        logit_temperature = property(lambda self: 1 / self.sharpness)

    halves = [
        hj.simulate(PAPER, (SMOOTH[0], Warm()), 2, 1, sweep={"sharpness": [x]}) for x in (2, 5)
    ]
    xr.concat(halves, "sharpness").to_netcdf(tmp_path / "result.nc")
    expected = [hj.solve(PAPER, (0.1, tau)).values for tau in (0.5, 0.2)]
    np.testing.assert_allclose(hj.diagnose(tmp_path / "result.nc").logit[:, 0], expected)


def test_theorem_1s_terms_at_a_temperature_follow_their_definitions():
    column, taus = -B + [[0.3, 0], [-0.2, 0.1]], (0.4, 0.7)
    steps = hj.Power(0.96, scale=0.25), hj.Power(0.96)  # agent 1 is the slower, and d = 1/4
    agents = [hj.LocalQ(1, *x, initial_q=3) for x in zip(taus, steps, strict=True)]
    result = hj.simulate(hj.matrix_game(B, column), agents, 5, 1, record=1).squeeze(
        ["trial", "stage"]
    )
    q, pi = result.q.values[:, 0], result.pi.values[:, 0]
    grid = np.linspace(0, 1, 1501)
    mixes = np.stack([grid, 1 - grid], 1)
    entropy, deltas, misses, values = stats.entropy(mixes, axis=1), [], [], []
    for i, payoffs in enumerate((B, column.T)):
        own, other = taus[i] * entropy, taus[1 - i] * entropy
        values.append((mixes @ payoffs @ mixes.T + own[:, None] - other).min(1).max())
        best = (mixes @ q[i] + own).max()
        deltas.append(best - taus[1 - i] * stats.entropy(pi[1 - i]) - values[i])
        misses.append(np.linalg.norm(q[i] - payoffs @ pi[1 - i]))
    c = 1.01 * 0.3 - sum(values)
    lyapunov = max(0, deltas[0] + misses[0] + (deltas[1] + misses[1]) / 4 - c) + sum(misses)
    report = hj.diagnose(result)
    found = [*report.delta.values, report.c, report.lyapunov]
    np.testing.assert_allclose(found, [*deltas, c, lyapunov], atol=2e-5)
