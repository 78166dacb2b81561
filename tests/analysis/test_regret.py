"""Regret, the gap to a coarse correlated equilibrium, and welfare."""

import dataclasses

import jax
import numpy as np
import pyspiel
import pytest

import hetjax as hj
from tests.helpers import PAPER, adding, assert_same_paths

DILEMMA = hj.games.prisoners_dilemma()
KEEP = ["v", "reward", "regret"]
#: Cooperating against a defector pays 0, where defecting would pay 1. The defector earns 5.
SUCKER = hj.Stationary([1, 0]), hj.Stationary([0, 1])


def fixed_play(**options):
    return hj.simulate(
        DILEMMA, SUCKER, 10, 2, record=[0, 4, 10], keep=KEEP, backend="numpy", **options
    )


def test_fixed_play_by_hand():
    result = fixed_play()
    assert result.regret.dims == ("trial", "stage", "agent")
    assert result.regret.values[0].tolist() == [[0, 0], [4, 0], [10, 0]]
    report = hj.diagnose(result).sel(trial=0)
    assert list(report)[:3] == ["welfare", "average_regret", "cce_gap"]
    assert report[list(report)[-1]].isnull().all()
    np.testing.assert_array_equal(report.welfare, [np.nan, 5, 5])
    np.testing.assert_array_equal(report.cce_gap, [np.nan, 1, 1])
    assert report.average_regret.sel(stage=10).values.tolist() == [1, 0]


def test_the_gap_is_open_spiels_distance_to_a_coarse_correlated_equilibrium():
    payoffs = np.random.default_rng(2).normal(size=(3, 2, 3, 2))
    agents, keep = [hj.QLearning(0.5)] * 3, ["plays", "reward", "regret"]
    result = hj.simulate(hj.normal_form_game(payoffs), agents, 200, 1, record=1, keep=keep)
    game = pyspiel.convert_to_turn_based(pyspiel.create_tensor_game(list(payoffs)))
    state, names = game.new_initial_state(), []
    while not state.is_terminal():
        names.append(state.information_state_string())
        state.apply_action(0)

    def pure(actions):
        rows = (
            [(a, float(a == own)) for a in range(n)]
            for own, n in zip(actions, (2, 3, 2), strict=True)
        )
        return pyspiel.TabularPolicy(dict(zip(names, rows, strict=True)))

    device = [(n / 200, pure(actions)) for actions, n in np.ndenumerate(result.plays.squeeze())]
    theirs, ours = pyspiel.cce_dist(game, device), hj.diagnose(result).squeeze()
    gains = np.subtract(theirs.best_response_values, theirs.on_policy_values)
    np.testing.assert_allclose(ours.average_regret, gains, atol=1e-12)
    assert ours.cce_gap == pytest.approx(max(theirs.deviation_incentives))
    assert ours.welfare == pytest.approx(sum(theirs.on_policy_values))


def test_regret_may_be_negative_but_the_gap_may_not():
    """Agents that cycle in step match more often than any fixed coin would."""
    agents = [hj.LocalQ(tau=0.1, alpha=0.1, initial_q=[1, 0], feedback="expected")] * 3
    options = {"record": 1, "keep": "regret", "backend": "numpy"}
    report = hj.diagnose(hj.simulate(hj.games.jordans_pennies(), agents, 300, 1, **options))
    assert (report.average_regret < 0).all()
    assert report.cce_gap == 0


def priced(state, actions, outcome):
    return jax.numpy.where(actions == 2, 100.0, actions * outcome - actions.sum()), state


@pytest.mark.slow
@pytest.mark.parametrize(
    "game",
    [
        hj.games.shapley_network(6, 0.5),
        hj.games.cournot(2, 5),
        hj.function_game(
            priced, [3, 2, 3], chances=[0.5, 0.5], legal=[[[1, 1, 0]], [[1, 1]], [[1, 1, 0]]]
        ),
        hj.stochastic_game(
            [[[1, 0], [9, 9], [0, 1]]], np.ones((1, 3, 2, 1)), 0.9, legal=([[1, 0, 1]], [[1, 1]])
        ),
    ],
)
def test_every_path_has_the_regret_that_the_plays_imply(game):
    kernel, *others = (
        hj.simulate(
            game,
            [hj.QLearning(0.5)] * game.agents,
            50,
            2,
            record=1,
            keep=["plays", "regret"],
            backend=x,
        )
        for x in ("kernel", "vmap", "numpy")
    )
    for other in others:
        assert_same_paths(kernel, other)
    plays = kernel.plays.values[0, 0, 0]
    for seat, own in enumerate(game.payoffs[:, 0]):
        totals = np.moveaxis(own * plays.sum(seat, keepdims=True), seat, 0)
        best = totals.reshape(len(totals), -1).sum(1)[game.legal[seat][0]].max()
        assert kernel.regret.values[0, 0, seat] == pytest.approx(best - (own * plays).sum())


def test_a_trial_that_has_stopped_keeps_its_averages():
    report = hj.diagnose(fixed_play(until=hj.Stable(3))).sel(stage=10)
    assert (report.cce_gap == 1).all()
    assert (report.welfare == 5).all()


def test_what_cannot_be_known_is_left_out_or_refused():
    with pytest.raises(ValueError, match="needs a game of one state"):
        hj.simulate(PAPER, SUCKER, 10, keep="regret")
    summary, one_agent = fixed_play(summary=True), fixed_play().sel(agent=1)
    assert hj.diagnose(summary).average_regret.sel(stage=10).values.tolist() == [1, 0]
    for result, name, reason in (
        (summary, "cce_gap", "each trial's regret"),
        (fixed_play().mean("trial", keep_attrs=True), "cce_gap", "each trial's regret"),
        (one_agent, "cce_gap", "every agent"),
        (one_agent, "welfare", "every agent"),
    ):
        with pytest.raises(ValueError, match=reason):
            hj.diagnose(result, only=name)


def test_a_rules_own_table_keeps_the_name():
    @jax.tree_util.register_dataclass
    @dataclasses.dataclass(frozen=True)
    class Rueful(adding(lambda: 1)):
        def tables(self, v):
            return {"regret": (("state",), v)}

    result = hj.simulate(PAPER, [Rueful()] * 2, 3, 1, record=1, keep=["v", "regret"])
    assert result.regret.equals(result.v)
    assert "average_regret" not in hj.diagnose(result)


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ({"metric": "welfare"}, [6, 5]),
        ({"metric": "cce_gap"}, [2, 1]),
        ({"metric": "average_regret", "agent": 2}, [2, 0]),
    ],
)
def test_each_is_a_metric_of_a_sweep(options, wanted):
    result = fixed_play(sweep={"strategy2": [[1, 0], [0, 1]]})
    assert hj.plot.sweep(result, **options).axes[0].lines[0].get_ydata().tolist() == wanted


def test_the_plot_of_regret_shows_the_gap():
    assert hj.plot.regret(fixed_play()).axes[0].lines[0].get_ydata().tolist() == [1, 1]
