"""The GPU's kernel, with all of its path but the card: its very IR runs on the CPU."""

import dataclasses
import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hetjax as hj
from benchmarks import gpu_check
from benchmarks import gpus as gpu_benchmark
from hetjax.compiler import ptx
from hetjax.engine import gpu_kernel, plan
from hetjax.experiment.variables import STANDARD
from hetjax.learners import Estimates
from hetjax.run import batches
from tests.compiler.emulated_gpu import EmulatedGpu
from tests.compiler.test_digits import CASES, assert_pinned
from tests.helpers import PAPER, SMOOTH, adding, assert_same_paths, awkward_game

ON_GPU = {"backend": "kernel", "device": "gpu"}
#: Every built-in rule, at temperatures at which rounding does not change an action.
PAIRS = {
    "local_q, q_learning": (hj.games.random_sparse(12, (3, 2), 0.6), SMOOTH[1], hj.QLearning()),
    "joint_q, minimax_q": (hj.games.random(9, (8, 2)), hj.JointQ(0.3), hj.MinimaxQ()),
    "actor_critic, regrets": (awkward_game(), hj.ActorCritic("adam"), hj.RegretMatching(0.1)),
    "ascent": (awkward_game(), hj.Hedge(initial="random"), hj.ProjectedGradient(0.1, 1, "action")),
    "stationary": (PAPER, hj.Stationary([0.3, 0.7]), hj.individual_q(0.3)),
}


@pytest.fixture
def gpu(gpus, monkeypatch):
    gpus()
    monkeypatch.setattr(gpu_kernel, "_launcher", functools.cache(gpu_kernel._launcher.__wrapped__))
    return EmulatedGpu(monkeypatch)


def test_every_rule_has_a_pair():
    pinned = {type(agent) for _, agents in CASES.values() for agent in agents}
    assert {type(agent) for _, *agents in PAIRS.values() for agent in agents} == pinned


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-9), ("float32", 1e-3)])
@pytest.mark.parametrize("name", PAIRS)
def test_every_rule_follows_vmap_and_its_ptx_rounds_as_the_cpu_does(name, dtype, tolerance, gpu):
    game, *agents = PAIRS[name]
    run = functools.partial(hj.simulate, game, agents, 40, 35, record=20, dtype=dtype)
    found = run(**ON_GPU)
    assert (found.backend, found.device) == ("kernel", "gpu")
    assert_same_paths(found, run(backend="vmap", device="cpu"), tolerance)
    (code,) = gpu.sources
    assert re.search(r"^\.version 7\.0\n\.target sm_75", code, re.MULTILINE)
    assert (code.count(".entry"), code.count(".func")) == (1, 0)
    # Without .rn, the driver would be free to fuse or to approximate.
    assert not re.findall(r"\b(?:add|sub|mul|div|fma|mad|sqrt|rcp)(?!\.rn)[.\w]*\.f(?:32|64)", code)
    assert not re.findall(r"\b(?:add|sub|mul|div|fma)\.rn\.f32", code)  # those that do not flush


@pytest.mark.slow
def test_many_agents_in_a_function_game_have_the_digits_of_the_cpu(gpu):
    game = hj.repeated_game(hj.games.cournot(3), 0, discount=0.5)
    agents = [hj.QLearning(tau=5), hj.LocalQ(0.5, 5), hj.QLearning(tau=9)]
    run = functools.partial(hj.simulate, game, agents, 40, 35, record=4)
    assert_same_paths(run(**ON_GPU), run(device="cpu"), tolerance=0)
    assert gpu.launches


def test_it_has_the_digits_that_are_pinned_for_the_cpu(gpu, monkeypatch):
    monkeypatch.setattr(hj, "simulate", functools.partial(hj.simulate, device="gpu"))
    assert_pinned("paper")
    assert gpu.launches


def test_a_chunk_is_one_launch_whatever_it_records(gpu, monkeypatch):
    monkeypatch.setattr(batches, "CHUNK_SECONDS", 1e6)
    hj.simulate(PAPER, SMOOTH, 5000, 2, record=[1, 10, 100, 1000, 5000], **ON_GPU)
    assert gpu.launches[1:] == [[1], [9, 90, 900, 4000]]  # the first was matched with the CPU


@pytest.mark.slow
def test_batches_devices_sweeps_stopping_and_large_scratch_memory(gpu, gpus, monkeypatch, tmp_path):
    gpus(count=2)
    monkeypatch.setattr(plan, "_MOST_RUNS_PER_DEVICE", 128)
    monkeypatch.setattr(ptx, "_MOST_LOCAL_BYTES", 0)
    games = [hj.games.random_sparse(12, 2, seed=seed) for seed in (0, 1)]
    options = {"keep": list(STANDARD), "until": hj.Stable(3), "record": 5}
    sweep = {"theta2": [0, 0.5], "game": games}
    run = functools.partial(hj.simulate, games[0], SMOOTH, 300, 70, sweep=sweep, **options)
    found = run(**ON_GPU, checkpoint=tmp_path)
    assert len(np.unique(found.stopped_at)) > 10
    assert all(re.search(r"%scratch, i64 \d{3}", text) for text in gpu.sources.values())
    assert_same_paths(found, run(device="cpu"), tolerance=0)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_users_rule_reads_its_own_constants(dtype, gpu):
    @jax.tree_util.register_dataclass
    @dataclasses.dataclass(frozen=True)
    class Counter(adding(lambda: 0)):
        def update(self, v, view, seen):
            return v + jnp.asarray(np.arange(100.0) ** 2)[v[0].astype(int) % 7 + 2]

        def estimates(self, v):
            return Estimates(v=jnp.asarray(np.arange(100.0) / 2)[v.astype(int) % 100])

    found = hj.simulate(PAPER, [Counter()] * 2, 3, 2, record=3, keep="v", dtype=dtype, **ON_GPU)
    assert found.v[1, :, 0, 0].values.tolist() == [4 / 2, (4 + 36) / 2, (40 + 49) / 2]
    assert all(text.count("ptr noalias %constant0") == 2 for text in gpu.sources.values())


def test_logarithms_and_long_powers_compile_for_a_gpu(gpu):
    def amount():
        return jnp.floor(jnp.log10(10.0 ** jnp.full((), 3.0)) + jnp.exp(jnp.ones(())))

    found = hj.simulate(PAPER, [adding(amount)()] * 2, 2, 1, record=1, keep="v", **ON_GPU)
    assert (found.v == 2 * (3 + 2)).all()


@pytest.mark.parametrize("fault", ["a record's last bit", "the last run's state", "a refusal"])
def test_a_gpu_that_differs_from_the_cpu_plays_nothing(fault, gpu, tmp_path):
    def tamper(results):
        if fault == "a refusal":
            raise RuntimeError("CUDA_ERROR_INVALID_PTX")
        wrong = results[0][0] if "record" in fault else results[-1][-1:]
        wrong.reshape(-1).view(np.uint8)[0] ^= 1

    gpu.tamper = tamper
    message = "INVALID_PTX" if fault == "a refusal" else "differ from the CPU's"
    with pytest.raises(ValueError, match=f"(?s)the kernel cannot .*{message}.*backend='vmap'"):
        hj.simulate(PAPER, SMOOTH, 1000, checkpoint=tmp_path, **ON_GPU)
    assert len(gpu.launches) == 1
    assert not list(tmp_path.glob("hetjax-*"))


@pytest.mark.parametrize(
    ("amount", "message"),
    [(lambda: jnp.sin(jnp.ones(())), "C library's sin"), (lambda: jnp.fmod(5.0, 3), "remainder")],
)
def test_what_a_gpu_would_compute_otherwise_is_refused(amount, message, gpu):
    with pytest.raises(ValueError, match=f"{message}.* on a GPU; use backend='vmap'"):
        hj.simulate(PAPER, [adding(amount)()] * 2, 5, **ON_GPU)


@pytest.mark.parametrize("workload", ["wide", "wide, float32", "cournot"])
def test_the_launch_lowers_for_cuda_with_its_state_in_place(workload):
    game, agents, dtype = gpu_check.WORKLOADS[workload]
    with jax.enable_x64(dtype == "float64"):
        launch, arguments, *_ = gpu_check.programs(game, agents, dtype)["kernel"]
        text = launch.trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert re.findall(r"= stablehlo\.(\w+)", text) == ["custom_call"]
    assert text.count("stablehlo.output_operand_alias") == len(arguments[2])


@pytest.mark.slow
def test_the_benchmark_times_both_paths_and_notices_one_that_is_wrong(gpu, monkeypatch, capsys):
    monkeypatch.setattr(gpu_benchmark, "WORKLOADS", {"tiny": (lambda: PAPER, [32])})
    monkeypatch.setattr(gpu_benchmark, "_TOLERANCES", {"float64": 1e-9})
    assert gpu_benchmark.report(seconds=0, rounds=1) == []
    assert re.findall(r"\| (GPU, \w+) .*100.00%", capsys.readouterr().out) == [
        "GPU, vmap",
        "GPU, kernel",
    ]

    def tamper(results):
        results[0] += len(gpu.launches[-1]) == 1  # not while it is matched, with many spans

    gpu.tamper = tamper
    (fault,) = gpu_benchmark.report(seconds=0, rounds=1)
    assert "GPU, kernel: only 0.0% of trials agree" in fault
