"""Summaries, and the refusal of what cannot fit."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hetjax as hj
from hetjax.experiment.experiment import Experiment
from hetjax.experiment.sweep import make_grid
from hetjax.run import collectors
from hetjax.run.dispatcher import Dispatcher
from hetjax.run.ledger import Ledger
from hetjax.run.tasks import Records, Report
from tests.helpers import PAPER, SMOOTH

SMALL = Experiment(
    make_grid(PAPER, SMOOTH, {"tau": [1, 2, 3]}), 2, trials=40, keep="v", summary=True
)
# A mean so far from 0 that the textbook formula for the variance keeps no digit.
VALUES = 1e9 + np.random.default_rng(0).random((120, 2, 2, 2))
CUTS = st.sets(st.integers(1, 119), max_size=8).map(lambda cuts: [0, *sorted(cuts), 120])


def moments(edges):
    collector = collectors.for_runs(SMALL, range(edges[0], edges[-1]))
    for start, stop in itertools.pairwise(edges):
        collector.add(range(start, stop), slice(0, 2), {"v": VALUES[start:stop]})
    return collector.arrays


@given(CUTS)
def test_moments_are_bit_for_bit_the_same_however_runs_are_batched(edges):
    np.testing.assert_array_equal(moments(edges)["v"], moments([0, 120])["v"])


@given(CUTS)
def test_tasks_pool_into_stable_statistics_in_whichever_order_they_end(edges):
    def summary(order):
        ledger = Ledger(SMALL)
        for edge in edges[1:-1]:
            ledger.split(ledger.tasks[-1], edge)
        for task in ledger.tasks[::order]:
            records = Records(task.runs, range(2), moments([task.runs.start, task.runs.stop]))
            ledger.enter(task, Report([records], None, []))
        assert not ledger.loose
        return collectors.assemble(SMALL, ledger.whole)["v"]

    small = (VALUES - 1e9).reshape(3, 40, 2, 2, 2)
    expected = [small.mean(1) + 1e9, small.std(1), small.min(1) + 1e9, small.max(1) + 1e9]
    np.testing.assert_allclose(summary(1), np.stack(expected, 1), rtol=0, atol=1e-6)
    np.testing.assert_array_equal(summary(-1), summary(1))


def test_a_summary_equals_the_statistics_of_the_trials(small_batches):
    arguments = {"stages": 50, "trials": 1500, "sweep": {"theta2": [0, 0.5, 1]}, "record": 20}
    full = hj.simulate(PAPER, SMOOTH, **arguments)
    summary = hj.simulate(PAPER, SMOOTH, **arguments, summary=True)
    assert summary.v.dims == ("theta2", "statistic", "stage", "agent", "state")
    for statistic, name in itertools.product(summary.statistic.values, full.data_vars):
        expected = getattr(full[name], statistic)("trial")
        np.testing.assert_allclose(summary[name].sel(statistic=statistic), expected, atol=1e-12)


def test_a_summarys_memory_does_not_grow_with_the_trials():
    def estimate(trials):
        experiment = Experiment(make_grid(PAPER, SMOOTH), 10**6, trials, summary=True)
        with Dispatcher(experiment) as dispatcher:
            return dispatcher.memory_needed

    few, many = estimate(10**6), estimate(10**9)
    assert few == many
    assert many.result == 4 * 100 * (4 + 8 + 8 + 2) * 8


@pytest.mark.parametrize(
    ("stages", "trials", "size"), [(10**6, 100_000, "16 TiB"), (10**12, 1, "160 TiB")]
)
def test_a_run_that_cannot_fit_is_refused_with_its_size_and_remedies(stages, trials, size):
    with pytest.raises(ValueError, match=f"{size} of it for the result.*record.*keep.*summary"):
        hj.simulate(PAPER, SMOOTH, stages, trials, record=stages)
