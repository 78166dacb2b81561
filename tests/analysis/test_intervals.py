"""Every 95% interval covers about 95% of the time, also where cells share their random numbers."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import hetjax as hj
from hetjax.analysis import intervals
from tests.helpers import PAPER, SMOOTH

REPEATS, TRIALS = 1500, 30


def normals(cells, shared):
    """Standard normal numbers, whose cells have this correlation within a trial."""
    rng = np.random.default_rng(0)
    common, own = rng.normal(size=(REPEATS, TRIALS, 1)), rng.normal(size=(REPEATS, TRIALS, cells))
    values = shared**0.5 * common + (1 - shared) ** 0.5 * own
    return xr.DataArray(values, dims=("repeat", "trial", "cell"))


def coverage(low, high, truth):
    return float(((low <= truth) & (truth <= high)).mean())


def test_coverage_of_a_weighted_mean():
    rng, dimensions = np.random.default_rng(0), ("repeat", "trial")
    weights = xr.DataArray(rng.integers(1, 5, (REPEATS, TRIALS)), dims=dimensions)
    values = (weights + normals(1, 0).squeeze()).where(weights.trial > 1)
    _, low, high = intervals.weighted_mean(values, weights).transpose("bound", "repeat").values
    assert 0.93 <= coverage(low, high, (1 + 4 + 9 + 16) / (1 + 2 + 3 + 4)) <= 0.985


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize(("cells", "shared"), [(1, 0), (10, 0), (10, 0.6), (10, 1)])
@pytest.mark.parametrize(
    ("statistic", "observed", "truth"),
    [
        (intervals.mean, lambda z: z + 2, 2),
        (intervals.share, lambda z: z < 0.8, stats.norm.cdf(0.8)),
        (intervals.median, np.exp, 1),
    ],
    ids=["mean", "share", "median"],
)
def test_coverage(statistic, observed, truth, cells, shared, missing):
    values = observed(normals(cells, shared))
    values = values.where(values.trial >= 8 * missing)
    _, low, high = statistic(values, ["cell"]).values.T
    assert 0.93 <= coverage(low, high, truth) <= 0.985


def test_the_median_covers_with_ties_and_unsettled_trials():
    stages = np.ceil(3 * np.exp(normals(10, 0.8) + 0.1))  # the median of 3 e^(z + 0.1) is 3.3
    _, low, high = intervals.median(stages.where(stages < 12, np.inf), ["cell"]).values.T
    assert coverage(low, high, 4) >= 0.95


@pytest.fixture(scope="module")
def population():
    sweep = {"theta2": [0.5], "beta_rate": np.linspace(0.9, 1.1, 10)}
    return hj.simulate(PAPER, SMOOTH, 1000, 60 * TRIALS, sweep=sweep, record=8, keep="v")


def test_a_pooled_line_draws_the_interval_of_the_trials_own_means(population):
    some = population.isel(trial=slice(TRIALS))
    errors = abs(hj.diagnose(some, "error").error.isel(stage=-1)).max(["agent", "state"])
    expected = stats.ttest_1samp(errors.mean(["theta2", "beta_rate"]), 0).confidence_interval()
    ((low, high),) = hj.plot.sweep(some, x="theta2").axes[0].collections[0].get_segments()
    np.testing.assert_allclose([low[1], high[1]], expected)


def test_coverage_among_simulated_trials(population):
    report = hj.diagnose(population, ["error", "settled_at"], tolerance=0.15).isel(theta2=0)
    errors = abs(report.error.isel(stage=-1)).max(["agent", "state"])
    rng = np.random.default_rng(0)
    draws = xr.DataArray(rng.integers(0, errors.sizes["trial"], (600, TRIALS)), dims=("x", "trial"))
    for statistic, values in [
        (intervals.mean, errors),
        (intervals.share, errors < errors.quantile(0.7).item()),
        (intervals.median, report.settled_at),
    ]:
        truth = statistic(values, ["beta_rate"])[0].item()
        samples = xr.DataArray(values.values[:, draws], dims=("beta_rate", "x", "trial"))
        _, low, high = statistic(samples, ["beta_rate"]).values.T
        assert np.isfinite(truth)
        assert coverage(low, high, truth) >= 0.92, statistic.__name__


def test_the_middle_80_percent_holds_80_percent_of_the_trials_that_are_there(population):
    cell = population.isel(theta2=0, beta_rate=0, stage=[-1])
    cell = cell.where(cell.trial >= 300)
    edges = hj.plot.error(cell).axes[0].collections[0].get_paths()[0].vertices[:, 1]
    errors = abs(hj.diagnose(cell, "error").error).max(["agent", "state"]).dropna("trial")
    assert ((edges.min() <= errors) & (errors <= edges.max())).mean() == pytest.approx(0.8, 0.01)
