import numpy as np
import pytest
import xarray as xr
from scipy import stats

import hetjax as hj
from hetjax.analysis import transients
from tests.helpers import FIXTURES, PAPER, PAPER_VALUES, SMOOTH, B, awkward_game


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
    settled = transients.settled_at(distance, xr.DataArray(1))
    assert settled.values.tolist() == [1, 20, np.inf, np.inf, np.inf]
    assert transients.median(settled).values.tolist() == [np.inf, 0, np.inf]


def test_intervals_match_the_textbook_and_scipy():
    ranks = xr.DataArray(np.arange(30.0, 0, -1), dims="trial")
    assert transients.median(ranks).values.tolist() == [15, 10, 21]
    np.testing.assert_allclose(
        transients.mean(ranks)[1:], stats.ttest_1samp(ranks, 0).confidence_interval()
    )
    wilson = stats.binomtest(7, 30).proportion_ci(method="wilson")
    np.testing.assert_allclose(transients.share(ranks <= 7), [7 / 30, *wilson])


def test_the_rate_is_fitted_to_the_last_two_decades():
    stages = np.logspace(0, 5, 11)
    distance = paths([np.minimum(stages**-0.5, 0.04), 3 / stages], stages)
    np.testing.assert_allclose(transients.rates(distance), [0.5, 1])
