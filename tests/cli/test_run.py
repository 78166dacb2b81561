import os
from pathlib import Path

import numpy as np
import optax
import pandas as pd
import pytest
import xarray as xr

import hetjax as hj
from hetjax.run.checkpoints import locks
from tests.helpers import FIXTURES, PAPER, PAPER_VALUES, SMOOTH, assert_same_paths, python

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


@pytest.mark.slow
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
        (["paper", "--set", "trials=1e9"], "summary=True"),
        (["paper", "--rank", "1"], "give all three"),
        (["missing.nc"], "does not exist"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(hetjax, arguments, message):
    finished = hetjax("run", *arguments)
    assert (finished.code, message in finished.err) == (2, True)
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_a_small_run_starts_no_back_end_of_jaxs_and_caches_its_code_for_the_user(tmp_path):
    # Starting one would fail under this setting.
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / "cache")}
    environment["JAX_PLATFORMS"] = "nonesuch,cpu"
    finished = python("-m", "hetjax", "run", "paper", *QUICK, cwd=tmp_path, env=environment)
    assert finished.returncode == 0, finished.stderr
    assert list(tmp_path.glob("cache/hetjax/kernel-*"))


@pytest.mark.slow
def test_a_finished_run_is_not_repeated_and_a_busy_folder_is_refused(hetjax):
    hetjax("run", "paper", *QUICK)
    Path("results/paper/values.png").unlink()
    assert "already holds" in hetjax("run", "paper", *QUICK).out
    assert Path("results/paper/values.png").exists()
    with locks.locked(Path("results/paper")):
        assert "another run is using" in hetjax("run", "paper", *QUICK, "--force").err


def test_a_result_opens_where_hdf5_cannot_lock_it(hetjax):
    fcntl = pytest.importorskip("fcntl")
    hj.simulate(PAPER, SMOOTH, 9, 2).to_netcdf("result.nc")
    with Path("result.nc").open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)  # HDF5's own call then fails
        with pytest.raises(OSError, match="lock"):
            xr.open_dataset("result.nc", engine="h5netcdf")
        assert hetjax("plot", "result.nc").code == 0


@pytest.mark.slow_after_first
@pytest.mark.parametrize("slot", ["checkpoint", "checkpoint-3"])
def test_a_foreign_checkpoint_needs_force(hetjax, slot):
    hj.simulate(PAPER, SMOOTH, 5, checkpoint=f"out/{slot}")
    assert "another experiment" in hetjax("run", "paper", *QUICK, "--out", "out").err
    assert hetjax("run", "paper", *QUICK, "--out", "out", "--force").code == 0


def test_a_version_1_result_opens_whole_and_repeats(hetjax):
    finished = hetjax("run", FIXTURES / "result-v1.nc", "--out", "again")
    assert finished.code == 0, finished.err
    stored, again = map(xr.load_dataset, (FIXTURES / "result-v1.nc", "again/result.nc"))
    assert_same_paths(again, stored)
    marks = ["cell_id", "run_id", "case_json"]
    xr.testing.assert_equal(again.drop_vars(marks).coords.to_dataset(), stored.coords.to_dataset())


def test_a_result_made_with_python_code_or_by_a_newer_hetjax_is_not_repeated(hetjax):
    agents = hj.LocalQ(beta=optax.constant_schedule(0.1)), hj.LocalQ()
    result = hj.simulate(PAPER, agents, 5, 1, backend="numpy")
    result.to_netcdf("coded.nc")
    assert "used Python code (constant_schedule" in hetjax("run", "coded.nc").err
    assert hj.plot.values(xr.load_dataset("coded.nc")).axes
    result.assign_attrs(format_version=99).to_netcdf("newer.nc")
    assert "upgrade hetjax" in hetjax("run", "newer.nc").err


def test_check_describes_a_run_and_writes_nothing(hetjax):
    finished = hetjax("check", "paper")
    assert finished.code == 0
    for fact in ("3 cells × 30 trials × 100,000 stages = 9e+06", "1.5 MiB", "band ±0.019804"):
        assert fact in finished.out
    assert "not below d/2" in hetjax("check", "sweep", "--set", "game.discount=0.6").out
    assert not list(Path().iterdir())


def test_check_and_run_say_where_and_why(hetjax, gpus):
    assert "Device:  the CPU (kernel)\n" in hetjax("check", "paper", "--set", "device=cpu").out
    gpus()
    assert "the CPU (kernel), since a GPU would need" in hetjax("check", "paper").out
    assert "Device:  the GPU (vmap)\n" in hetjax("check", "paper", "--set", "device=gpu").out
    assert "stages, on the CPU (kernel)." in hetjax("run", "paper", *QUICK).out


def test_a_config_names_further_figures(hetjax):
    figures = 'figure=[{ kind = "sweep" }, { kind = "sweep", metric = "inside_band" }]'
    assert (
        "values.png, sweep.png, sweep-2.png" in hetjax("run", "paper", *QUICK, "--set", figures).out
    )
    assert "figure[0]: kind is 'eror'" in hetjax("check", "paper", "--set", "figure.kind=eror").err


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "change",
    ["summary=true", "keep=['visits']", "record=[0]", "game.name=shapley", f"seed={2**64 - 1}"],
)
def test_any_shape_of_result_gets_its_report(hetjax, change):
    finished = hetjax("run", "paper", *QUICK, "--set", "backend=numpy", "--set", change)
    assert finished.code == 0, finished.err
    assert set(pd.read_csv("results/paper/summary.csv")["agent"]) == {1, 2}


@pytest.mark.slow
def test_force_removes_the_earlier_figures_and_none_of_the_users_files(hetjax):
    figures = "--set", 'figure=[{kind="error"}, {kind="error", against="logit"}]'
    assert hetjax("run", "paper", *QUICK, *figures, "--out", "here").code == 0
    own = {"sweep.png": b"mine", "error-7.png": Path("here/error.png").read_bytes(), "a.txt": b""}
    for name, contents in own.items():
        Path("here", name).write_bytes(contents)
    finished = hetjax("run", "paper", *QUICK, "--set", "seed=1", "--out", "here", "--force")
    left = {path.name for path in Path("here").glob("[!.]*")}
    assert left == {"result.nc", "summary.csv", "values.png", *own}
    assert "sweep.png is older" in finished.err


def test_a_joined_result_is_plotted_but_not_repeated(hetjax):
    parts = [hj.simulate(PAPER, SMOOTH, 9, 2, seed) for seed in (0, 1)]
    xr.concat(parts, "trial").to_netcdf("joined.nc", engine="scipy")
    assert hetjax("plot", "joined.nc").code == 0
    assert "repeat each by itself" in hetjax("run", "joined.nc").err
