"""Scenarios that swap an agent, a schedule or an optimiser."""

import numpy as np
import optax
import pytest
import xarray as xr

import hetjax as hj
from hetjax.experiment.sweep import make_grid
from hetjax.results import provenance
from hetjax.results.dataset import experiment_of
from tests.helpers import PAPER, SMOOTH, adding, assert_same_paths

FALLING = hj.Exponential(0.01, 2)
RIVALS = {
    "q": {"agent2": hj.QLearning()},
    "same": {},
    "fixed": {"agent2": hj.Stationary([0.3, 0.7]), "discount": 0.1},
    "greedy q": {"agent2": hj.QLearning(0.01), "alpha2": 0.2},
    "falling": {"tau1": FALLING, "game": hj.games.random(2, 2, 0.4)},
}


def alone(label, theta):
    first = hj.LocalQ(theta, FALLING if label == "falling" else 0.1)
    second = RIVALS[label].get("agent2", SMOOTH[1])
    second = hj.QLearning(0.01, alpha=0.2) if label == "greedy q" else second
    game = RIVALS[label].get("game", PAPER.with_discount(0.1 if label == "fixed" else 0.3))
    return hj.simulate(game, (first, second), 100, 3)


def test_each_cell_is_the_run_of_its_own_rules(tmp_path):
    result = hj.simulate(PAPER, SMOOTH, 100, 3, sweep={"theta1": [0.2, 1], "rival": RIVALS})
    result.to_netcdf(tmp_path / "result.nc")
    report = hj.diagnose(tmp_path / "result.nc")
    for label, theta in zip(RIVALS, [0.2, 1, 1, 0.2, 1], strict=True):
        cell, expected = {"rival": label, "theta1": theta}, alone(label, theta)
        assert_same_paths(result.sel(cell), expected, 0)
        assert result.cell_id.sel(cell) == expected.cell_id
        np.testing.assert_array_equal(report.error.sel(cell), hj.diagnose(expected).error)
    stored = result.attrs["experiment"]
    assert provenance.to_json(provenance.from_json(stored)) == stored


def test_one_structure_is_one_program():
    grid = make_grid(PAPER, SMOOTH, {"theta1": [0.2, 1], "rival": RIVALS})
    assert [x.tolist() for x in grid.groups] == [[0, 3, 5, 8], [1, 6], [2, 7], [4, 9]]
    # These two classes have the same fields.
    twins = {str(k): {"agent2": adding(lambda k=k: k)()} for k in (1, 2)}
    v = hj.simulate(PAPER, SMOOTH, 1, 1, sweep={"rule": twins}).v.sel(agent=2, state=0)
    assert v.values.ravel().tolist() == [1, 2]


def test_a_key_skips_the_rules_that_lack_it():
    rivals = {name: RIVALS[name] for name in ("q", "same")}
    grid = make_grid(PAPER, SMOOTH, {"rival": rivals, "epsilon2": [0.3, 0.4], "theta": [0]})
    seconds = [cell.agents[1] for cell in grid.cells(range(4))]
    assert seconds == [hj.QLearning(0.3), hj.QLearning(0.4), *[hj.LocalQ(0, 0.1)] * 2]


@pytest.mark.parametrize("key", ["discount", "alpha1_rate"])
def test_text_in_the_place_of_a_number_is_flagged_beside_a_swap(key):
    with pytest.warns(UserWarning, match=f"'r.a.{key}' is '0.9', so it has no effect"):
        make_grid(PAPER, SMOOTH, {"r": {"a": {"agent2": hj.QLearning(), key: "0.9"}}})


def test_optimisers_keep_their_own_default_rates():
    finished = optax.sgd(0.5)
    sweep = {"kind": {"a": {"optimizer1": optax.adam}, "b": {"optimizer1": finished}}}
    result = hj.simulate(PAPER, (hj.ActorCritic(), SMOOTH[1]), 50, 2, sweep=sweep)
    for label, optimizer in (("a", "adam"), ("b", finished)):
        expected = hj.simulate(PAPER, (hj.ActorCritic(optimizer), SMOOTH[1]), 50, 2)
        assert_same_paths(result.sel(kind=label), expected, 0)
    assert hj.diagnose(result).exact.shape == (2, 2, 2)
    assert len(provenance.python_code(experiment_of(result))) == 1


def test_results_join_along_their_rules_and_their_numbers():
    def part(label, theta):
        sweep = {"rival": {label: RIVALS[label]}, "theta1": [theta]}
        return hj.simulate(PAPER, SMOOTH, 100, 3, sweep=sweep)

    by_rule = xr.concat([part("q", 1), part("fixed", 1)], "rival")
    assert hj.diagnose(by_rule).exact.sel(agent=2).isnull().all("state").values.tolist() == [
        [False],
        [True],
    ]
    assert hj.diagnose(xr.concat([part("q", 1), part("q", 0)], "theta1")).band.shape == (1, 2)


def test_a_new_field_changes_no_older_sweep():
    agents = hj.QLearning(), hj.JointQ()
    assert next(make_grid(PAPER, agents, {"epsilon": [0.3]}).cells(0)).agents[1] == hj.JointQ()
    assert next(make_grid(PAPER, agents, {"epsilon2": [0.3]}).cells(0)).agents[1].epsilon == 0.3
    result = hj.simulate(PAPER, agents, 5, 1, sweep={"epsilon2": [0.3], "alpha1_floor": [0.5]})
    assert hj.diagnose(result).exact.size == 4


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"agent2": [hj.QLearning()]}, "Swap an agent in scenarios"),
        ({"tau2": [FALLING]}, "only in a scenario"),
        ({"r": {"a": {"agent2": hj.QLearning}}}, "'r.a.agent2': agent 2 is"),
        ({"r": {"a": {"alpha2": 7}}}, "'r.a.alpha2': alpha is 7"),
        ({"r": {"a": {"agent2": hj.QLearning(), "theta2": 0}}}, "'theta2' is not a numeric"),
        ({"r": {"a": {"agent2": hj.QLearning(), "tua": FALLING}}}, "Did you mean 'tau'"),
        ({"r": {"a": RIVALS["q"]}, "s": {"b": RIVALS["q"]}}, "both set agent2"),
        ({"r": {"a": {"tau2": FALLING}, "b": {}}, "tau2": [1]}, "both set tau2"),
        ({"r": {"a": {"agent2": hj.LocalQ(tau=FALLING)}}, "tau2": [1]}, "tau2_rate"),
        ({"r": {"a": {"agent2": hj.Stationary([1, 0, 0])}}}, "strategy has shape"),
    ],
)
def test_bad_swaps_are_refused(sweep, message):
    with pytest.raises(ValueError, match=message):
        make_grid(PAPER, SMOOTH, sweep)
