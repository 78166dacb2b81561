"""Configs that start from an earlier result, and configs that keep only their measures."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

COMMON = """
stages = 20
record = 1
backend = "numpy"
game = { name = "prisoners_dilemma", memory = 1, discount = 0.9 }
agents = { rule = "q_learning", epsilon = 0.5 }
"""


@pytest.fixture
def configs(hetjax):
    Path("first.toml").write_text(
        f"{COMMON}trials = 3\nkeep = ['memory', 'q']\nsweep.epsilon = [0.5, 1]"
    )
    Path("second.toml").write_text(COMMON.replace("record = 1", "record = [0]") + "keep = ['q']")


@pytest.mark.usefixtures("configs")
@pytest.mark.parametrize("name", ["results/first", "first.toml"])
def test_a_config_names_an_earlier_result_or_the_config_that_makes_it(hetjax, name):
    assert hetjax("run", "first.toml").code == 0
    start = f"start = [false, {{ from = '{name}', shift = 1, select = {{ epsilon = 1 }} }}]"
    for command in ("check", "run", "run"):
        finished = hetjax(command, "second.toml", "--set", start)
        assert finished.code == 0, finished.err
    assert "already holds this experiment" in finished.out
    first, second = (xr.load_dataset(f"results/{x}/result.nc").q for x in ("first", "second"))
    np.testing.assert_array_equal(second.sel(agent=2), first.sel(agent=2, epsilon=1)[[1, 2, 0]])
    assert (second.sel(agent=1) == 0).all()
    assert "which it does not hold" in hetjax("run", "results/second/result.nc").err


@pytest.mark.usefixtures("configs")
@pytest.mark.parametrize(
    ("start", "message"),
    [
        ("'nowhere'", "run the earlier experiment first"),
        ("{ form = 'first.toml' }", "Did you mean 'from'"),
        ("{ from = 'first.toml', select = { epsilon = 0.7 } }", "select from [0.5, 1.0]"),
        ("'first.toml'", "which this sweep lacks"),
        ("3", "give the path of a result"),
    ],
)
def test_a_bad_start_is_refused(hetjax, start, message):
    finished = hetjax("run", "second.toml", "--set", f"start = {start}")
    assert (finished.code, message in finished.err) == (2, True), finished.err


def test_a_config_cannot_start_from_itself(hetjax):
    Path("loop.toml").write_text(f"{COMMON}start = 'loop.toml'")
    assert "starts from itself" in hetjax("run", "loop.toml").err


def test_a_config_that_keeps_nothing_has_the_same_measures_and_can_be_repeated(hetjax):
    measure = "measure = [{ name = 'constant', kind = 'cycle_length', within = [1, 1] }]"
    Path("mine.toml").write_text(f"{COMMON}trials = 6\nsweep.discount = [0.1, 0.9]\n{measure}")
    for out, keep in (("whole", "['policy', 'position']"), ("lean", "[]")):
        finished = hetjax("run", "mine.toml", "--out", out, "--set", f"keep = {keep}")
        assert finished.code == 0, finished.err
    assert Path("whole/measures.csv").read_text() == Path("lean/measures.csv").read_text()
    assert len(pd.read_csv("lean/summary.csv")) == 4
    assert hetjax("run", "lean/result.nc", "--out", "again").code == 0
    whole, lean, again = (xr.load_dataset(f"{x}/result.nc") for x in ("whole", "lean", "again"))
    assert (list(whole), list(lean)) == (["policy", "position"], ["constant"])
    xr.testing.assert_equal(lean, again)
