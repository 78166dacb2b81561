import dataclasses

import jax
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hetjax as hj
from hetjax.experiment.experiment import Experiment
from hetjax.experiment.sweep import make_grid
from tests.helpers import PAPER, SMOOTH, assert_same_paths, awkward_game, python


def test_the_result_is_labelled_as_documented(paper_result):
    assert paper_result.v.dims == ("scenario", "trial", "stage", "agent", "state")
    assert paper_result.q.dims == paper_result.pi.dims == (*paper_result.v.dims, "action")
    assert paper_result.v.dtype == np.float64
    assert paper_result.visits.dtype == np.int64
    assert paper_result.agent.values.tolist() == [1, 2]
    assert (paper_result.visits.sum("state") == paper_result.stage).all()


def test_a_result_round_trips_through_netcdf(paper_result, tmp_path):
    paper_result.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), paper_result)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("game", [PAPER, hj.games.random(40, (35, 2))], ids=["small", "large"])
def test_a_trial_is_bit_for_bit_the_same_whatever_runs_beside_it(game):
    agents = hj.LocalQ(tau=0.002), hj.LocalQ(theta=0.5, tau=0.002)
    many = hj.simulate(game, agents, 3000, 64, record=5)
    for trials in (1, 7):
        few = hj.simulate(game, agents, 3000, trials, record=5)
        assert_same_paths(few, many.isel(trial=slice(trials)), tolerance=0)
    sweep = {"theta2": [0, 0.5], "discount": [0.1, 0.9, 0.3]}
    swept = hj.simulate(game, agents, 3000, 7, sweep=sweep, record=[17, 3000])
    assert_same_paths(swept.sel(theta2=0.5, discount=0.3, stage=3000), few.sel(stage=3000), 0)


def test_trials_beyond_one_batch_are_distinct_and_in_place(small_batches):
    result = hj.simulate(PAPER, SMOOTH, 300, 2500, record=1)
    assert len(np.unique(result.v.sel(agent=2, state=0))) == 2500
    with_offset = hj.simulate(PAPER, SMOOTH, 300, 2500, record=1, sweep={"tau": [0.5, 0.1]})
    assert_same_paths(with_offset.sel(tau=0.1), result, tolerance=0)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("backend", ["kernel", "vmap"])
def test_new_values_never_recompile(backend, compilations):
    def run(number, game, *options):
        sweep = {"tau": [0, number], "knows_model2": [0, 1], "beta1_scale": [number / 3]}
        agents = hj.LocalQ(number / 5), hj.LocalQ(number / 7)
        hj.simulate(game.with_discount(number / 9), agents, *options, sweep, backend=backend)

    run(2, PAPER, 10, 600, 0)
    compilations.clear()
    run(2.5, hj.games.random(2, 2), 77, 700, 9)
    assert not compilations
    jax.jit(lambda x: x + 1)(1.0)
    assert compilations


def test_seeds_that_share_their_low_bits_give_different_runs():
    runs = [hj.simulate(PAPER, SMOOTH, 100, 1, seed).v.values for seed in (5, 5 + 2**32, 0, 2**63)]
    assert len(np.unique(runs, axis=0)) == 4


def test_every_stage_is_played_and_listed_stages_are_recorded():
    last = hj.simulate(PAPER, SMOOTH, 1003, 2).isel(stage=-1)
    assert last.stage == 1003
    assert (last.visits.sum("state") == 1003).all()
    listed = hj.simulate(PAPER, SMOOTH, 1003, 2, record=[1003, 0, 40])
    assert listed.stage.values.tolist() == [0, 40, 1003]
    assert (listed.pi.sel(stage=0) == 0.5).all()
    assert_same_paths(listed.isel(stage=-1), last, tolerance=0)


@given(st.integers(1, 10**13), st.integers(1, 500))
def test_log_spacing_gives_the_count_asked_for_and_ends_at_the_last_stage(stages, count):
    recorded = Experiment(make_grid(PAPER, SMOOTH), stages, record=count).recorded_stages
    assert len(recorded) == min(count, stages)
    assert recorded[-1] == stages
    assert (np.diff(recorded, prepend=0) > 0).all()


def test_keep_drops_variables_and_changes_no_number():
    only = hj.simulate(PAPER, SMOOTH, 1000, keep="v")
    assert_same_paths(only, hj.simulate(PAPER, SMOOTH, 1000)[["v"]], tolerance=0)


@pytest.mark.parametrize("backend", ["jax", "numpy"])
def test_an_overflow_is_an_error_that_names_its_cell(backend):
    huge = hj.stochastic_game(np.full((2, 2, 2), 1.5e308), PAPER.transitions, 0)
    with pytest.raises(FloatingPointError, match=r"trial 0 of discount = 0\.9 .* not finite"):
        hj.simulate(huge, SMOOTH, 99, 2, sweep={"discount": [0, 0.9]}, backend=backend)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"game": [[1, 2]]}, "game is .* matrix_game"),
        ({"game": dataclasses.replace(PAPER, discount=1.5)}, "discount is 1.5"),
        ({"agents": hj.LocalQ()}, "agents is .* a pair"),
        ({"agents": (hj.LocalQ, hj.LocalQ())}, "agent 1 is"),
        ({"agents": (hj.LocalQ(), hj.LocalQ(initial_q=[1, 2, 3]))}, "initial_q of agent 2"),
        ({"agents": (hj.LocalQ(), hj.Stationary([1, 0, 0]))}, r"strategy has shape \(3,\)"),
        (
            {"game": awkward_game(), "agents": (hj.LocalQ(), hj.Stationary([1, 0]))},
            "illegal in state 2",
        ),
        ({"stages": 0}, "stages is 0"),
        ({"stages": 10.5}, "stages is 10.5; give a whole number"),
        ({"stages": 2**47}, "stages is .* to 70,368"),
        ({"trials": 0}, "trials is 0"),
        ({"trials": True}, "trials is True"),
        ({"seed": -1}, "seed is -1"),
        ({"seed": 2**64}, "seed is"),
        ({"checkpoint": 3}, "checkpoint is 3"),
        ({"record": 0}, "record is 0"),
        ({"record": []}, "record is"),
        ({"record": [5, 11]}, "record has stage 11"),
        ({"keep": ["v", "visit"]}, "Did you mean 'visits'"),
        ({"keep": []}, "keep is empty"),
        ({"dtype": "float16"}, "dtype is 'float16'"),
        ({"backend": "torch"}, "backend is 'torch'"),
        ({"device": "cuda"}, "device is 'cuda'.*gpu"),
        ({"device": "gpu", "backend": "numpy"}, "runs on the CPU only"),
    ],
)
def test_bad_arguments_are_refused_before_anything_compiles(change, message, compilations):
    with pytest.raises(ValueError, match=message):
        hj.simulate(**{"game": PAPER, "agents": SMOOTH, "stages": 10, **change})
    assert not compilations


def test_the_progress_bar_shows_only_when_wanted(capsys):
    hj.simulate(PAPER, SMOOTH, 10)
    assert capsys.readouterr() == ("", "")
    hj.simulate(PAPER, SMOOTH, 10, progress=True)
    assert "100%" in capsys.readouterr().err


def test_simulate_leaves_the_users_precision_alone():
    hj.simulate(PAPER, SMOOTH, 10)
    assert jax.numpy.zeros(1).dtype == np.float32


def test_importing_changes_no_setting_and_starts_no_back_end():
    script = """
import os, jax
before = dict(os.environ), dict(jax.config.values)
from hetjax import *
LocalQ(), games.paper_example()
assert before == (dict(os.environ), dict(jax.config.values))
jax.config.update("jax_num_cpu_devices", 2)  # refused once a back end has started
"""
    finished = python("-c", script)
    assert finished.returncode == 0, finished.stderr


@pytest.mark.parametrize(
    ("chance", "dtype", "remedy"), [(5e-8, "float32", "float64"), (1e-10, "float64", "Make it 0")]
)
def test_a_chance_too_small_to_draw_gets_a_warning(chance, dtype, remedy):
    rare, even = [1 - chance, chance], np.full((2, 2, 2, 2), 0.5)
    for game, second in [
        (hj.stochastic_game(PAPER.rewards, np.full((2, 2, 2, 2), rare), 0.3), SMOOTH[1]),
        (hj.stochastic_game(PAPER.rewards, even, 0.3, start=rare), SMOOTH[1]),
        (PAPER, hj.LocalQ(chance, 0.1)),
    ]:
        with pytest.warns(UserWarning, match=f"{chance:.2g}.*{remedy}") as caught:
            hj.simulate(game, (SMOOTH[0], second), 1, 1, dtype=dtype)
        assert caught[0].filename == __file__
    hj.simulate(PAPER, (SMOOTH[0], hj.LocalQ(100 * chance, 0.1)), 1, 1, dtype=dtype)
