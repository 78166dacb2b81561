"""The accelerator's plan, checked without one: forced on the CPU, and lowered for CUDA."""

import functools
import types

import jax
import numpy as np
import pytest

import hetjax as hj
from hetjax.engine import plan, programs, runner, xla
from hetjax.experiment.spec import VARIABLES, Experiment
from hetjax.experiment.sweep import Grid
from hetjax.games._storage import stack
from hetjax.numerics import streams
from tests.helpers import PAPER, SMOOTH, assert_same_paths

SPARSE = hj.games.random_sparse(97, (2, 3), 0.8)


def plan_for(free_bytes, runs, monkeypatch):
    statistics = {"bytes_limit": free_bytes + 1000, "bytes_in_use": 1000}
    device = types.SimpleNamespace(platform="gpu", memory_stats=lambda: statistics)
    with monkeypatch.context() as patch, jax.enable_x64(True):
        patch.setattr(plan, "local_devices", lambda: (device,))
        return plan.make_plan(stack([SPARSE]), SMOOTH, VARIABLES, runs)


def test_an_accelerator_gets_one_vmap_sized_to_its_memory(monkeypatch):
    small, large = (plan_for(size, 10**9, monkeypatch) for size in (2**30, 2**34))
    assert (small.layout, small.threads) == ("wide", 1)
    assert 2**28 < small.capacity * small.run_bytes < 2**30
    assert large.capacity == pytest.approx(16 * small.capacity, rel=0.01)
    assert plan_for(2**34, 100, monkeypatch).capacity == 128
    assert xla.compiler_options("gpu") == {}


def test_that_plan_forced_on_the_cpu_gives_the_same_results(monkeypatch):
    expected = hj.simulate(SPARSE, SMOOTH, 700, 50, record=[3, 290, 700])
    cramped = plan_for(2**24, 50, monkeypatch)
    assert 1 < cramped.capacity < 50
    forced = plan.Plan(**{**vars(cramped), "devices": plan.local_devices()})
    monkeypatch.setattr(runner, "make_plan", lambda *_: forced)
    assert_same_paths(hj.simulate(SPARSE, SMOOTH, 700, 50, record=[3, 290, 700]), expected)


@pytest.mark.parametrize(("game", "dtype"), [(PAPER, "float32"), (SPARSE, "float64")])
def test_every_program_lowers_for_cuda(game, dtype):
    games = stack([game])
    runs = programs.Runs(*Experiment(Grid(game, SMOOTH, {"tau": [0, 1]}), 1).batch(range(60)))
    mesh = jax.sharding.Mesh(np.array(jax.devices()[:1]), ("runs",))
    for_gpu = functools.partial(runner.compile_program, mesh=mesh, platform="gpu")
    with jax.enable_x64(dtype == "float64"):
        start = for_gpu(programs.start, (VARIABLES,))
        state = start.eval_shape(games, runs, streams.seed_words(0))
        for program, last in [
            (start, streams.seed_words(0)),
            (for_gpu(programs.advance_wide, (256,)), state),
            (for_gpu(programs.observe, (VARIABLES,)), state),
            (for_gpu(programs.are_sound, ()), state),
        ]:
            exported = jax.export.export(program, platforms=["cuda"])(games, runs, last)
            assert exported.platforms == ("cuda",)
            for unwanted in ("xla_cpu", "inlineable", "callback", "outfeed"):
                assert unwanted not in exported.mlir_module()
