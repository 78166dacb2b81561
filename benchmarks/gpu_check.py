"""Compile both paths for an H100, on a machine that needs no GPU, and count what came of it.

XLA's dump lists the launches. XLA takes any text as PTX, so NVIDIA's `ptxas` assembles it here.
"""

import importlib.metadata
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import hetjax as hj
from hetjax.backend import Wanted
from hetjax.compiler import ptx
from hetjax.engine import gpu_kernel, plan, traces, vmap
from hetjax.engine.kernel import Kernel
from hetjax.experiment.experiment import VARIABLES, Experiment
from hetjax.experiment.sweep import make_grid
from hetjax.games.game import AnyGame
from hetjax.games.storage import stack

# An H100 SXM, with the figures of XLA's own description of one.
_H100 = """platform_name: "CUDA" device_description_str: "NVIDIA H100"
dnn_version_info { major: 9 minor: 12 } runtime_version { major: 13 }
gpu_device_info {
  cuda_compute_capability { major: 9 } core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  thread_dim_limit_x: 1024 thread_dim_limit_y: 1024 thread_dim_limit_z: 64
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  registers_per_block_limit: 65536 registers_per_core_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472 l2_cache_size: 52428800
  device_memory_size: 84942979072 memory_bandwidth: 3352320000000
  driver_version: "13.0.0" runtime_version: "13.0.0" compile_time_toolkit_version: "13.0.0"
}"""
_RUNS = 65_536
_FAMILY_2 = hj.LocalQ(1, 0.002), hj.LocalQ(0.5, 0.002)
_SMALL = hj.games.random(2, 2)
WORKLOADS = {
    "wide": (_SMALL, _FAMILY_2, "float64"),
    "wide, float32": (_SMALL, _FAMILY_2, "float32"),
    "medium": (hj.games.random(20, 10), _FAMILY_2, "float64"),
    "soccer": (hj.games.soccer(), _FAMILY_2, "float64"),
    "JointQ, QLearning": (_SMALL, (hj.JointQ(0.1), hj.QLearning()), "float64"),
    "ActorCritic, Stationary": (_SMALL, (hj.ActorCritic(), hj.Stationary([0.3, 0.7])), "float64"),
    "MinimaxQ, RegretMatching": (_SMALL, (hj.MinimaxQ(), hj.RegretMatching()), "float64"),
    "Hedge, ProjectedGradient": (_SMALL, (hj.Hedge(), hj.ProjectedGradient()), "float64"),
    "cournot": (hj.games.cournot(5), (hj.QLearning(0, 5),) * 5, "float64"),
}


class Program(NamedTuple):
    """What a path has XLA compile, to play stages."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    options: dict[str, Any]
    own_ptx: str | None = None


def programs(game: AnyGame, agents: tuple[Any, ...], dtype: str) -> dict[str, Program]:
    """Call this with JAX set to the precision of `dtype`."""
    batch = Experiment(make_grid(game, agents), 1).batch(range(2))
    traced = traces.trace(stack([game]), batch, Wanted(VARIABLES, {}), dtype)
    games, sample = (
        [np.asarray(x, jax.dtypes.canonicalize_dtype(x.dtype)) for x in jax.tree.leaves(tree)]
        for tree in (stack([game]), batch)
    )
    runs = [jax.ShapeDtypeStruct((_RUNS, *x.shape[1:]), x.dtype) for x in sample]
    state = [jax.ShapeDtypeStruct((_RUNS, *x.shape), x.dtype) for x in traced.start.out_avals]
    advance = jax.jit(vmap.programs(traced)["advance"], donate_argnums=2)
    host = Kernel(traced, games, sample, runs_per_thread=1)
    module = ptx.module(
        host.loop, host.observe, host.state_count, plan.for_cores(traced, 0).records
    )
    launched = np.zeros(1 + module.slots, np.int32), [*games, *runs], state, module.constants
    return {
        "vmap": Program(advance, (games, runs, state, np.int32(1)), vmap.compiler_options("gpu")),
        "kernel": Program(gpu_kernel.launcher(module), launched, {}, ptx.translate(module.text)),
    }


def inspect(program: Program, dump: Path) -> Iterator[str]:
    """Yield the cells of a row: launches, copies, the most registers, and bytes spilled."""
    h100 = topologies.get_topology_desc(platform="cuda", target_config=_H100, topology="1x1x1")
    place = NamedSharding(Mesh(np.array(h100.devices), ("runs",)), PartitionSpec())
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place), program.arguments
    )
    dumping = {"xla_dump_to": str(dump), "xla_dump_emitter_re": "ptx"}
    program.function.lower(*shapes).compile(program.options | dumping)
    thunks = max(dump.glob("*thunk_sequence*.txt"), key=lambda x: len(x.name)).read_text()
    kinds = re.findall(r"^ *\d+: k(\w+)", thunks, re.MULTILINE)
    launches, copies = sum(kind.endswith("Kernel") for kind in kinds), kinds.count("Copy")
    if program.own_ptx:
        _require(kinds == ["CustomKernel"], f"a chunk is not one launch:\n{thunks}")
        (dump / "own.ptx").write_text(program.own_ptx)
        yield "1 a chunk"
    else:
        outermost = re.findall(r"^\d+: k(\w+)", thunks, re.MULTILINE)
        _require(outermost == ["CommandBuffer"], f"the loop is not one CUDA graph:\n{thunks}")
        yield f"{launches} a stage"
    report = "".join(_assemble(x) for x in dump.glob("*.ptx") if x.stat().st_size)
    yield str(copies)
    yield str(max(map(int, re.findall(r"Used (\d+) registers", report))))
    yield str(sum(map(int, re.findall(r"(\d+) bytes spill stores", report))))


def _assemble(source: Path) -> str:
    ptxas = next(x for x in importlib.metadata.files("nvidia-cuda-nvcc") if x.name == "ptxas")
    command = ptxas.locate(), "-v", "-arch=sm_90a", source, "-o", source.with_suffix(".cubin")
    finished = subprocess.run(command, capture_output=True, text=True)
    _require(finished.returncode == 0, finished.stderr)
    return finished.stderr


def _require(holds: bool, fault: str) -> None:
    if not holds:
        sys.exit(fault)


def main() -> None:
    versions = (f"{x} {importlib.metadata.version(x)}" for x in ("jax", "nvidia-cuda-nvcc"))
    print(f"{_RUNS:,} runs on an H100, by {' and '.join(versions)}\n")
    print("| workload | path | launches | copies | registers | bytes spilled |")
    print("|---|---|" + "--:|" * 4)
    for workload, (game, agents, dtype) in WORKLOADS.items():
        with jax.enable_x64(dtype == "float64"):
            for path, program in programs(game, agents, dtype).items():
                with tempfile.TemporaryDirectory() as dump:
                    cells = workload, path, *inspect(program, Path(dump))
                print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
