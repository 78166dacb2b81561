"""What the commands say of the games that they read, and of values that are not exact."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import hetjax as hj
from hetjax.theory import nash
from tests.formats.test_sheets import own_labels


def test_each_command_takes_a_layout_and_says_what_it_read(hetjax):
    Path("g.txt").write_text("7,3 2,8\n4,6 9,1")
    Path("g.toml").write_text('stages = 10\ngame = { file = "g.txt", layout = "pairs" }')
    refused = hetjax("solve", "g.txt")
    assert (refused.code, "--layout pairs" in refused.err) == (2, True)
    line = "Read g.txt as a pair of payoffs in each cell: 2 × 2 actions, constant-sum (10).\n"
    for command in (
        ["solve", "g.txt", "--layout", "pairs"],
        ["check", "g.toml"],
        ["run", "g.toml"],
    ):
        assert hetjax(*command).out.startswith(line)
    finished = hetjax("solve", "g.txt", "--layout", "pairs", "--json")
    assert (json.loads(finished.out)["values"], finished.err) == (pytest.approx([5.5]), line)


def test_solve_shows_each_states_own_labels(hetjax):
    Path("ring.csv").write_text(own_labels(2))
    assert "mine 1.2: 0.333333" in hetjax("solve", "ring.csv", "--no-pool-actions").out


def test_a_run_goes_on_without_values_that_cannot_be_certified(hetjax, monkeypatch):
    monkeypatch.setattr(nash, "MOST_ITERATIONS", 1)
    figures = 'figure=[{ kind = "error" }, { kind = "strategies" }]'
    finished = hetjax("run", "paper", "--set", "stages=100", "--set", figures)
    assert (finished.code, "could not certify" in finished.err) == (0, True)
    assert {x.name for x in Path("results/paper").glob("*.png")} == {"values.png", "strategies.png"}
    summary = pd.read_csv("results/paper/summary.csv")
    assert (summary["exact"].isna() & summary["mean"].notna()).all()
    advice = hetjax("solve", "paper_example").err.split("(or ")[1].split(")")[0]
    assert hetjax("solve", "paper_example", *advice.split()).code == 0


def test_an_error_bound_that_matters_is_shown(hetjax):
    # The value is 1/4 to 13 digits, but float64 holds only three decimals of such payoffs.
    rewards = [[1e13 + 1, -1e13], [-1e13, 1e13]]
    Path("g.toml").write_text(f"stages = 10\ngame.rewards = {rewards}\nsweep.tau = [1, 2]")
    assert "exact_bound" in hetjax("run", "g.toml").out
    first = pd.read_csv("results/g/summary.csv").iloc[0]
    assert abs(first["exact"] - 0.25) <= first["exact_bound"] < 0.1
    plt.close("all")
    for draw in (hj.plot.values, hj.plot.error, hj.plot.sweep):
        labels = [x.get_text() for x in draw("results/g/result.nc").legends[0].get_texts()]
        assert any("known to ±" in x for x in labels)
        assert not any("exact" in x for x in labels)


def test_a_value_of_zero_and_a_penalty_need_no_bound(hetjax):
    Path("g.toml").write_text("stages = 10\ngame.rewards = [[1, -1], [-1, 1], [-1e9, -1e9]]")
    assert "exact_bound" not in hetjax("run", "g.toml").out
    assert pd.read_csv("results/g/summary.csv")["exact"].tolist() == [0, 0]


def test_a_symmetric_game_from_the_command_line_and_from_configs(hetjax):
    Path("g.csv").write_text("5,9\n1,5")
    assert "constant-sum (10)" in hetjax("solve", "g.csv", "--symmetric").out
    for source in ('file = "g.csv"', "rewards = [[5, 9], [1, 5]]"):
        Path("g.toml").write_text(f"stages = 10\ngame = {{ {source}, symmetric = true }}")
        assert "constant-sum (10)" in hetjax("check", "g.toml").out


def test_a_game_of_the_catalogue_has_no_use_for_a_files_options(hetjax):
    assert "--diagonal 1.0) was not used" in hetjax("solve", "blotto", "--diagonal", 1).err
    assert hetjax("solve", "blotto", "--symmetric").code == 2
