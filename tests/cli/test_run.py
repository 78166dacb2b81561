import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.helpers import PAPER_VALUES, python

QUICK = ("--set", "stages=100", "--set", "trials=2")


def test_the_paper_config_gives_the_librarys_numbers_a_table_and_a_figure(hetjax, paper_result):
    finished = hetjax("run", "paper")
    assert finished.code == 0, finished.err
    assert "full_vs_temporal" in finished.out
    xr.testing.assert_equal(xr.load_dataset("results/paper/result.nc"), paper_result)
    assert Path("results/paper/values.png").read_bytes().startswith(b"\x89PNG")
    table = pd.read_csv("results/paper/summary.csv")
    v = paper_result.v.isel(stage=-1)
    np.testing.assert_allclose(table["mean"], v.mean("trial").values.ravel(), rtol=1e-14)
    np.testing.assert_allclose(table["std"], v.std("trial").values.ravel(), rtol=1e-10)
    np.testing.assert_allclose(table["exact"][:4], [*PAPER_VALUES, *-PAPER_VALUES], atol=1e-10)


def test_another_experiments_output_needs_force(hetjax):
    assert hetjax("run", "paper", *QUICK, "--out", "here").code == 0
    before = Path("here/result.nc").read_bytes()
    refused = hetjax("run", "paper", *QUICK, "--set", "seed=1", "--out", "here")
    assert (refused.code, "--force" in refused.err) == (2, True)
    assert Path("here/result.nc").read_bytes() == before
    assert hetjax("run", "paper", *QUICK, "--set", "seed=1", "--out", "here", "--force").code == 0
    assert xr.load_dataset("here/result.nc").seed == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["papr"], "Did you mean 'paper'?"),
        (["paper", "--set", "trials=0"], "trials is 0"),
        (["paper", "--set", "trials"], "KEY=VALUE"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(hetjax, arguments, message):
    finished = hetjax("run", *arguments)
    assert (finished.code, message in finished.err) == (2, True)
    assert not list(Path().iterdir())


def test_compiled_programs_are_cached_in_the_users_own_folder(tmp_path):
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / "cache")}
    finished = python("-m", "hetjax", "run", "paper", *QUICK, cwd=tmp_path, env=environment)
    assert finished.returncode == 0, finished.stderr
    assert list(tmp_path.glob("cache/hetjax/*advance_blocks*"))
