"""The accelerator's plan, checked without one: forced on the CPU, and lowered for CUDA."""

import functools

import jax
import numpy as np
import pytest

import hetjax as hj
from hetjax.backend import Wanted
from hetjax.engine import devices, traces, vmap
from hetjax.experiment.experiment import VARIABLES, Experiment
from hetjax.experiment.sweep import make_grid
from hetjax.games.storage import stack
from hetjax.numerics import streams
from hetjax.results.dataset import experiment_of
from hetjax.run.dispatcher import Dispatcher
from tests.helpers import PAPER, SMOOTH, adding, assert_same_paths

pytestmark = pytest.mark.optimised_xla

SPARSE = hj.games.random_sparse(97, (2, 3), 0.8)


def engine_for(runs, stages=1, **options):
    with Dispatcher(Experiment(make_grid(SPARSE, SMOOTH), stages, runs, **options)) as dispatcher:
        return dispatcher.backends[0]


def test_an_accelerator_gets_one_vmap_sized_to_its_memory(gpus):
    def with_free(size, runs=10**9):
        gpus(free=size)
        return engine_for(runs, device="gpu")

    small, large = map(with_free, (2**28, 2**32))
    assert (small.name, small.device, small.plan.threads) == ("vmap", "gpu", 1)
    assert 2**26 < small.batch_size * small.plan.run_bytes < 2**28
    assert large.batch_size == pytest.approx(16 * small.batch_size, rel=0.01)
    assert [with_free(2**32, runs)._path.block for runs in (1, 100, 1025)] == [1, 104, 1152]


def test_the_loop_is_a_cuda_graph_unless_the_user_says_otherwise(monkeypatch):
    assert "WHILE" in vmap.compiler_options("gpu")["xla_gpu_enable_command_buffer"]
    monkeypatch.setenv("XLA_FLAGS", "--xla_gpu_enable_command_buffer=")
    assert vmap.compiler_options.__wrapped__("gpu") == {}


@pytest.mark.slow
def test_that_plan_forced_on_the_cpu_gives_the_same_results_and_compiles_the_step_once(
    gpus, compilations
):
    run = functools.partial(hj.simulate, SPARSE, SMOOTH, 700, 50, record=[3, 290, 700])
    expected = run()
    gpus(count=2, free=2**23)
    assert 1 < engine_for(50, device="gpu").plan.capacity < 25
    for platform in ("cpu", "gpu"):  # each platform's options are tried once in a process
        vmap.compiler_options(platform)
    compilations.clear()
    found = run(device="gpu")
    assert (found.backend, found.device, len(compilations)) == ("vmap", "gpu", 3)  # start, observe
    assert_same_paths(found, expected)


@pytest.mark.parametrize(
    ("cores", "runs", "stages", "options", "device"),
    [
        (2, 90, 10**5, {}, "cpu"),  # the paper's experiment
        (2, 8192, 10**6, {}, "gpu"),
        (2, 8191, 10**9, {}, "cpu"),
        (2, 10**6, 1000, {}, "gpu"),
        (2, 10**6, 999, {}, "cpu"),
        (4, 8192, 10**6, {}, "cpu"),
        (16, 10**6, 10**6, {}, "gpu"),
        (17, 10**6, 10**6, {}, "cpu"),
        (2, 10**6, 10**6, {"until": hj.Stable(9)}, "cpu"),
        (2, 10**6, 10**6, {"device": "cpu"}, "cpu"),
        (2, 10**6, 10**6, {"backend": "vmap"}, "gpu"),
        (2, 10**6, 10**6, {"backend": "kernel"}, "cpu"),
        (2, 10**6, 10**6, {"backend": "numpy"}, "cpu"),
        (2, 1, 1, {"device": "gpu"}, "gpu"),
    ],
    ids=str,
)
def test_a_gpu_takes_only_what_it_gains_on(cores, runs, stages, options, device, gpus, monkeypatch):
    gpus()
    monkeypatch.setattr(devices, "cores", lambda: cores)
    assert engine_for(runs, stages, **options).device == device


def test_jaxs_own_settings_narrow_the_choice(gpus, monkeypatch):
    gpus()
    with jax.default_device("cpu"):
        assert engine_for(10**9, 10**9).device == "cpu"
    monkeypatch.setattr(type(jax.config), "jax_platforms", "cuda")
    assert engine_for(1).device == "gpu"


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="needs a machine without a GPU")
def test_without_a_gpu_a_large_job_stays_on_the_cpu_and_asking_for_one_is_an_error(tmp_path):
    assert engine_for(10**9, 10**9).device == "cpu"
    with pytest.raises(ValueError, match="finds no GPU here.*cuda extra"):
        hj.simulate(PAPER, SMOOTH, 5, device="gpu", checkpoint=tmp_path / "saved")
    assert not list(tmp_path.iterdir())


def test_a_device_that_was_asked_for_is_stored_and_the_default_is_not():
    asked, default = (hj.simulate(PAPER, SMOOTH, 5, 2, device=x) for x in ("cpu", "auto"))
    assert [experiment_of(x).device for x in (asked, default)] == ["cpu", "auto"]
    assert "device" not in default.experiment
    assert_same_paths(asked, default, tolerance=0)


@pytest.mark.parametrize(("game", "dtype"), [(PAPER, "float32"), (SPARSE, "float64")])
def test_every_program_lowers_for_cuda(game, dtype):
    runs = Experiment(make_grid(game, SMOOTH, {"tau": [0, 1]}), 1).batch(range(60))
    given = jax.tree.leaves(stack([game])), jax.tree.leaves(runs)
    origin = [np.tile(streams.seed_words(0), (60, 1))]
    with jax.enable_x64(dtype == "float64"):
        programs = vmap.programs(traces.trace(stack([game]), runs, Wanted(VARIABLES, {}), dtype))
        state = jax.eval_shape(programs["start"], *given, origin)
        assert np.dtype(dtype) in {leaf.dtype for leaf in state}
        lasts = {"start": [origin], "advance": [state, 1], "observe": [state]}
        for name, last in lasts.items():
            exported = jax.export.export(jax.jit(programs[name]), platforms=["cuda"])(*given, *last)
            assert exported.platforms == ("cuda",)
            for unwanted in ("xla_cpu", "callback", "outfeed"):
                assert unwanted not in exported.mlir_module()


def test_a_users_matrix_product_keeps_all_of_float32_on_a_gpu():
    agents = [adding(lambda: jax.numpy.ones(2) @ jax.numpy.eye(2))()] * 2
    runs = Experiment(make_grid(PAPER, agents), 1).batch(range(2))
    step = traces.trace(stack([PAPER]), runs, Wanted(VARIABLES, {}), "float32").step
    precisions = [x.params["precision"] for x in step.eqns if x.primitive.name == "dot_general"]
    assert precisions == [(jax.lax.Precision.HIGHEST,) * 2] * 2
