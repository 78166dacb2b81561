"""Diagnostics, reports and plots of results whose game is no table for two agents."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hetjax as hj
from hetjax.analysis import judged
from hetjax.cli import draw
from hetjax.cli.report import report

KEEP = ["v", "q", "pi", "visits", "reward"]


def cournot(state, actions, outcome, cost):
    return (jnp.maximum(8 - actions.sum(), 0) - cost) * actions, state


FIRMS = hj.function_game(cournot, [9, 3, 2], parameters={"cost": 1.0})


@pytest.fixture(scope="module")
def firms():
    sweep = {"cost": [0, 2], "epsilon3": [0.1, 0.5]}
    return hj.simulate(
        FIRMS, [hj.QLearning()] * 3, 60, 3, sweep=sweep, record=4, keep=[*KEEP, "plays"]
    )


@pytest.fixture(scope="module")
def ring():
    game = hj.network_game({(i, (i + 1) % 100): np.eye(2) * i for i in range(100)})
    return hj.simulate(game, [hj.QLearning()] * 100, 20, 2, record=3, keep=KEEP)


@pytest.fixture
def reported(tmp_path, capsys, monkeypatch):
    """Return a report's printed lines and its summary.csv."""
    monkeypatch.setattr(draw, "save", lambda *_: None)

    def run(result):
        report(result, tmp_path, [])
        return capsys.readouterr().out.splitlines(), pd.read_csv(tmp_path / "summary.csv")

    return run


def test_no_diagnostic_assumes_two_agents(firms):
    found = hj.diagnose(firms)
    known = {name for name, x in found.items() if x.notnull().any()}
    assert known == {"guaranteed", "mean_reward", "welfare"}
    assert not found.guaranteed.any()
    np.testing.assert_allclose(found.mean_reward.isel(stage=-1), firms.reward.isel(stage=-1) / 60)
    for name in ("tracking_error", "locked_in", "lyapunov", "settled_at"):
        with pytest.raises(ValueError, match="3 agents, not two"):
            hj.diagnose(firms, name)


def test_a_users_function_is_given_again_and_each_cell_keeps_its_cost(firms):
    with pytest.raises(ValueError, match="only by name"):
        hj.diagnose(firms, "exploitability")
    with pytest.raises(ValueError, match="not the result's"):
        hj.diagnose(firms, game=hj.function_game(lambda s, a, k: (a, s), [9, 3, 2]))
    last = firms.isel(stage=-1, trial=1, epsilon3=0)
    found = hj.diagnose(last, "exploitability", game=FIRMS).exploitability
    actions = np.indices((9, 3, 2))
    for cost in (0, 2):
        x, y, z = (own[~np.isnan(own)] for own in last.pi.sel(cost=cost, state=0).values)
        a, b, c = (np.maximum(8 - actions.sum(0), 0) - cost) * actions
        worths = a @ z @ y, x @ (b @ z), y @ np.tensordot(x, c, 1)
        expected = sum(w.max() - w @ own for w, own in zip(worths, (x, y, z), strict=True))
        assert found.sel(cost=cost).item() == pytest.approx(expected)


def test_three_agents_frequencies_are_their_pi(firms):
    np.testing.assert_allclose(judged.as_pi(firms, "plays").pi, firms.pi, atol=1e-12)


@pytest.mark.slow
def test_the_only_learner_is_compared_with_its_best_values(reported):
    game = hj.network_game({(1, 0): [[1, 0], [0, 2]], (1, 2): [[4, 0], [0, 0]]}, discount=0.5)
    agents = hj.Stationary([0.5, 0.5]), hj.QLearning(), hj.Stationary([0.25, 0.75])
    _, summary = reported(hj.simulate(game, agents, 5, 1, backend="numpy"))
    np.testing.assert_allclose(summary["exact"], [np.nan, (0.5 + 1) / (1 - 0.5), np.nan])


@pytest.mark.slow
def test_a_hundred_agents_are_printed_in_a_few_lines(ring, reported):
    lines, summary = reported(ring)
    assert len(lines) <= 17  # four tables of four lines, and a hint
    rewards = ring.reward.isel(stage=-1).mean("trial").values / 20
    printed = [float(x) for x in lines[7].split()[:3]]
    assert printed == pytest.approx([rewards.mean(), rewards.min(), rewards.max()], 1e-4)
    np.testing.assert_allclose(summary["reward"], rewards)
    pi = ring.pi.isel(stage=-1, state=0).values
    following = np.roll(pi, -1, 1)
    gains = (following.max(-1) - (pi * following).sum(-1)) @ np.arange(100)
    np.testing.assert_allclose(summary["exploitability"], gains.mean())


@pytest.mark.slow
def test_a_hundred_agents_share_two_panels_and_three_legend_entries(ring):
    figure = hj.plot.values(ring)
    mean, *each = figure.axes[0].lines
    np.testing.assert_allclose(mean.get_ydata(), ring.v.mean(["trial", "agent", "state"]))
    assert (len(each), len(figure.legends[0].texts)) == (100, 2)
    figure = hj.plot.reward(ring)
    assert figure.axes[0].lines[0].get_ydata()[0] == pytest.approx(ring.reward[:, 0].mean())
    assert len(figure.legends[0].texts) == 3
    over_time, by_agent, _ = hj.plot.strategies(ring).axes
    pi = ring.pi.isel(state=0).mean("trial")
    np.testing.assert_allclose(over_time.lines[1].get_ydata(), pi.sel(action=1).mean("agent"))
    np.testing.assert_allclose(by_agent.collections[0].get_array(), pi.isel(stage=-1).T)


def test_a_sweep_shows_the_agents_mean_unless_one_is_chosen(firms):
    last = firms.isel(stage=-1, state=0).mean("trial", keep_attrs=True)
    for result, options, expected in [
        (firms, {}, last.reward.mean("agent") / 60),
        (firms, {"agent": 3}, last.reward.sel(agent=3) / 60),
        (firms.drop_vars("reward"), {}, last.v.mean("agent")),
    ]:
        image = hj.plot.sweep(result, **options).axes[0].images[0]
        np.testing.assert_allclose(image.get_array(), expected.T)
    for options, message in [
        ({"metric": "error"}, "Plot the reward"),
        ({"metric": "column_reward"}, "use 'reward', with agent"),
        ({"metric": "exploitability", "agent": 1}, "agent goes with"),
        ({"agent": 4}, "agent is 4"),
    ]:
        with pytest.raises(ValueError, match=message):
            hj.plot.sweep(firms, **options)


def test_chosen_agents_get_their_own_rows(firms):
    chosen = firms.isel(cost=0, epsilon3=0).sel(agent=[3, 1])
    many_actions, two_actions, _ = hj.plot.strategies(chosen).axes
    pi = chosen.pi.isel(state=0).mean("trial")
    np.testing.assert_allclose(many_actions.collections[0].get_array(), pi.sel(agent=1).T)
    np.testing.assert_allclose(two_actions.lines[0].get_ydata(), pi.sel(agent=3, action=0))


@pytest.mark.slow
def test_a_summary_of_a_hidden_game_whose_trials_stop(reported):
    game = hj.function_game(
        lambda state, actions, outcome: (jnp.arange(3), outcome, state == 0),
        [2] * 3,
        states=6,
        chances=[1 / 6] * 6,
        observe=lambda state: jnp.array([state % 5, state // 2, 0]),
        observations=5,
        discount=1,
    )
    agents, until = [hj.QLearning()] * 3, hj.Stable(50)
    result = hj.simulate(game, agents, 2000, 1, keep=KEEP, until=until, summary=True)
    _, summary = reported(result)
    np.testing.assert_allclose(summary["reward"], np.repeat([0, 1, 2], 5))
    assert "4 of 5 observations" in hj.plot.values(result).legends[0].get_title().get_text()
    assert hj.plot.strategies(result).axes[0].get_title() == "observation 0"
    assert hj.plot.reward(result).axes[0].lines[2].get_ydata()[0] == 2


def test_a_figure_that_needs_too_large_a_table_is_skipped(tmp_path, capsys):
    agents = [hj.Stationary(np.eye(41)[0])] * 5
    result = hj.simulate(hj.games.cournot(firms=5), agents, 2, 1, keep="pi", backend="numpy")
    assert report(result, tmp_path, [{"kind": "exploitability"}]) == ["summary.csv"]
    assert "exploitability needs every payoff" in capsys.readouterr().err
