import matplotlib.pyplot as plt
import numpy as np
import pytest

import hetjax as hj
from tests.helpers import PAPER, PAPER_VALUES, SMOOTH


def levels(axes, style):
    lines = [line for line in axes.lines if len(line.get_xdata()) == 2]
    return sorted(line.get_ydata()[0] for line in lines if line.get_linestyle() == style)


def test_each_scenario_gets_its_values_and_a_readable_band(paper_result):
    top, bottom = np.reshape(hj.plot.values(paper_result).axes, (2, 3))
    assert [axes.get_title() for axes in top] == list(paper_result.scenario.values)
    assert top[0].get_xscale() == "log"
    mean = paper_result.v.isel(scenario=2, agent=0, state=0).mean("trial")
    np.testing.assert_allclose(top[2].lines[0].get_ydata(), mean)
    np.testing.assert_allclose(levels(top[0], "-"), sorted([*PAPER_VALUES, *-PAPER_VALUES]), 1e-9)
    np.testing.assert_allclose(levels(bottom[2], ":"), [-0.019804, 0.019804], atol=1e-6)
    assert bottom[2].get_ylim()[1] < 0.1


def test_the_band_is_drawn_only_where_it_applies():
    result = hj.simulate(PAPER, SMOOTH, 100, sweep={"discount": [0.3, 0.6]})
    covered, uncovered, *_ = hj.plot.values(result).axes
    assert (len(levels(covered, ":")), len(levels(uncovered, ":"))) == (8, 0)


def test_a_selection_draws_on_the_users_axes(paper_result):
    figure, axes = plt.subplots()
    chosen = paper_result.sel(scenario="different_rates", state=1, agent=2, trial=4)
    assert hj.plot.values(chosen, axes) is figure
    np.testing.assert_allclose(axes.lines[0].get_ydata(), chosen.v)
    np.testing.assert_allclose(levels(axes, "-"), [-PAPER_VALUES[1]], 1e-9)


def test_a_result_that_cannot_be_drawn_says_why(paper_result):
    with pytest.raises(ValueError, match="no 'v'"):
        hj.plot.values(paper_result.drop_vars("v"))
    with pytest.raises(ValueError, match="no stored experiment"):
        hj.plot.values(paper_result.v)
    with pytest.raises(ValueError, match="coordinate 'scenario'"):
        hj.plot.values(paper_result.isel(scenario=0, drop=True))
