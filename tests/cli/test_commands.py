import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hetjax as hj
from hetjax.theory import TOLERANCE
from tests.helpers import FIXTURES, PAPER, PAPER_VALUES

RESULT = FIXTURES / "result-v1.nc"


def test_solve_prints_a_table_or_json(hetjax):
    assert "0.968461707" in hetjax("solve", "paper_example").out
    exact, smooth = (
        json.loads(hetjax("solve", "paper_example", "--json", *x).out)
        for x in ([], ["--tau", "1,0"])
    )
    np.testing.assert_allclose(exact["values"], PAPER_VALUES, atol=1e-10)
    assert np.shape(exact["strategies"]) == (2, 2, 2)
    assert exact["error"] < 1e-12
    assert 0.4 < smooth["strategies"][0][0][0] < 0.6


@pytest.mark.parametrize(
    ("kind", "name", "start"),
    [
        ("sweep", "a.png", b"\x89PNG"),
        ("exploitability", "b/c.pdf", b"%PDF"),
        ("strategies", "d.svg", b"<?xml"),
    ],
)
def test_plot_writes_the_format_that_is_named(hetjax, kind, name, start):
    finished = hetjax("plot", RESULT, "--kind", kind, "--out", name, "--select", "tau=0.2")
    assert finished.code == 0, finished.err
    assert Path(name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "socer"], "Did you mean 'soccer'?"),
        (["solve", "paper_example", "--tau", "hot"], "--tau is 'hot'"),
        (["solve", "paper_example", "--discount", "1"], "discount is 1.0"),
        (["plot", RESULT, "--kind", "eror"], "Did you mean 'error'?"),
        (["plot", RESULT, "--out", "a.docx"], ".png"),
        (["plot", RESULT, "--x", "tau"], "x means nothing"),
        (["plot", RESULT, "--select", "case=z"], "Choose from: a, b"),
        (["plot", __file__], "not a hetjax result"),
    ],
)
def test_bad_input_exits_with_2(hetjax, arguments, message):
    finished = hetjax(*arguments)
    assert (finished.code, message in finished.err) == (2, True), finished.err


def test_run_warns_of_lock_in_and_names_the_remedies(hetjax):
    swapped = hetjax("run", "paper", "--set", "sweep={ theta1 = [0] }", "--set", "stages=1e4")
    assert "lock-in in" in swapped.err
    assert "higher tau, or an optimistic initial_q" in swapped.err


def test_games_lists_the_catalogue(hetjax):
    assert "big_match(discount=0.99)\n    The top row" in hetjax("games").out


def test_a_files_labels_stay_text_in_the_terminal_the_sheet_and_the_plots(hetjax):
    labels = ["=1+1", "$x^$ [red]\x1b[2J"]
    Path("games").mkdir()
    game = hj.stochastic_game(
        PAPER.rewards, PAPER.transitions, 0.3, states=labels, actions=(labels, labels)
    )
    hj.save_game(game, "games/mine.json")
    Path("games/mine.toml").write_text(
        'stages = 50\ngame.file = "mine.json"\nsweep.case."@$_{$" = {}'
    )
    for finished in (hetjax("solve", "games/mine.json"), hetjax("run", "games/mine.toml")):
        assert finished.code == 0, finished.err
        assert r"$x^$ [red]\x1b[2J" in finished.out
    assert (
        Path("results/mine/summary.csv").read_text().splitlines()[1].startswith("'@$_{$,1,'=1+1,")
    )
    assert xr.load_dataset("results/mine/result.nc").action_label.values.tolist() == [
        labels,
        labels,
    ]
    assert hetjax("plot", "results/mine", "--kind", "strategies", "--state", labels[1]).code == 0


def test_run_reports_the_rewards_of_a_general_sum_game(hetjax):
    Path("g.toml").write_text("""
        stages = 10
        keep = ["reward"]
        game = { rewards = [[3, 0], [5, 1]], column_rewards = [[3, 5], [0, 1]] }
        agent1 = { rule = "stationary", strategy = [0, 1] }
        agent2 = { rule = "stationary", strategy = [1, 0] }
    """)
    finished = hetjax("run", "g.toml")
    assert ("Rewards for each stage" in finished.out, "reward.png" in finished.out) == (True, True)
    rows = Path("results/g/summary.csv").read_text().splitlines()
    assert [x.split(",")[-2:] for x in rows] == [
        ["reward", "late_reward"],
        ["5.0"] * 2,
        ["0.0"] * 2,
    ]
    options = "--set", "until.stable=4", "--set", "summary=true", "--force"
    assert hetjax("run", "g.toml", *options).code == 0
    assert Path("results/g/summary.csv").read_text().splitlines()[1].endswith(",20.0,4.0")


@pytest.mark.slow_after_first
@pytest.mark.parametrize("extra", ['measure = [{ name = "m", kind = "error" }]', "summary = true"])
def test_run_shows_the_share_that_stopped_and_warns_of_the_rest(hetjax, extra):
    Path("g.toml").write_text(f"""
        {extra}
        stages = 40
        trials = 20
        until = {{ stable = 25 }}
        game = {{ name = "paper_example" }}
        agent1 = {{ rule = "q_learning" }}
        agent2 = {{ rule = "q_learning" }}
        sweep = {{ epsilon = [1, 0.3] }}
    """)
    agents, options = [hj.QLearning(0.3)] * 2, {"until": hj.Stable(25)}
    stopped = int(np.isfinite(hj.simulate(PAPER, agents, 40, 20, **options).stopped_at).sum())
    finished = hetjax("run", "g.toml")
    assert 0 < stopped < 20
    assert f"never stopped in {20 - stopped} of 20 trials of epsilon = 0.3." in finished.err
    assert re.search(rf"\bstopped\b.* 100%.* {5 * stopped}%", finished.out, re.DOTALL)
    shares = pd.read_csv("results/g/summary.csv").groupby("epsilon")["stopped"].mean()
    assert shares.tolist() == pytest.approx([stopped / 20, 1])


def test_solve_has_the_solvers_default_tolerance(hetjax):
    assert f"{TOLERANCE}]" in hetjax("solve", "--help").out
