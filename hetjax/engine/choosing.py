"""Chooses the path that plays a job, the kernel or `vmap`, and its plan."""

import dataclasses
import sys
import traceback
import warnings
from typing import TYPE_CHECKING, NamedTuple

from hetjax.checks import InputError
from hetjax.compiler.program import UnsupportedError
from hetjax.engine import devices, plan
from hetjax.engine.paths import Leaves, Path
from hetjax.engine.plan import Plan
from hetjax.engine.traces import Traces
from hetjax.engine.vmap import Vmap
from hetjax.numerics import forks

if TYPE_CHECKING:
    from hetjax.engine.kernel import Kernel

_LARGEST_CPU_BLOCK = 1024  # under `vmap`, each operation sweeps a block through the cache


class Chosen(NamedTuple):
    name: str
    plan: Plan
    path: Path


@dataclasses.dataclass(frozen=True)
class Request:
    """What an `Engine` was asked to play, by which path, and on which device."""

    traces: Traces
    games: Leaves
    runs: int
    path: str
    device: str
    threads: int | None = None


def choose(request: Request, sample: Leaves) -> Chosen:
    if request.path == "vmap" or (request.path == "jax" and request.device != "cpu"):
        return _vmap(request)
    on_device = _kernel_on_cores if request.device == "cpu" else _kernel_on_gpus
    try:
        return on_device(request, sample)
    except Exception as error:
        return instead_of_kernel(request, error)


def instead_of_kernel(request: Request, error: Exception) -> Chosen:
    """Take `vmap` after the kernel has failed to lower or compile, unless the user ruled it out.

    An error in a rule never gets here, since the rules were traced earlier.
    """
    if isinstance(error, InputError):
        raise error
    if request.path == "kernel":
        raise refusal(error) from (None if isinstance(error, UnsupportedError) else error)
    warnings.warn(
        f"{_explained(error)}, so this runs under vmap, which is several times slower. "
        "Pass backend='vmap' to silence this warning.",
        stacklevel=_level_of_user(),
    )
    forks.refuse_xla()
    return _vmap(request)


def refusal(error: Exception) -> InputError:
    return InputError(f"{_explained(error)}; use backend='vmap'.")


def _explained(error: Exception) -> str:
    if isinstance(error, UnsupportedError):
        return f"the kernel cannot {error}"
    return f"the kernel cannot compile these rules, which is a fault to report ({error!r})"


def _level_of_user() -> int:
    """Return the `stacklevel` at which the caller's warning names the line that called hetjax."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe(1)))
    modules = (frame.f_globals.get("__name__", "") for frame in frames)
    return next((i for i, name in enumerate(modules, 1) if not name.startswith("hetjax.")), 1)


def _kernel_on_cores(request: Request, sample: Leaves) -> Chosen:
    planned = plan.for_cores(request.traces, 0, request.threads)._replace(is_tapered=True)
    kernel = _kernel(request, sample, planned.runs_per_thread(request.runs))
    return Chosen("kernel", planned, kernel)


def _kernel_on_gpus(request: Request, sample: Leaves) -> Chosen:
    host, gpus = _kernel(request, sample, runs_per_thread=1), devices.of("gpu")
    from hetjax.engine.gpu_kernel import GpuKernel

    planned = plan.for_accelerators(request.traces, host.shard_bytes, gpus)
    block = _block_on_a_gpu(planned, request.runs)
    return Chosen("kernel", planned, GpuKernel(host, gpus, block, planned.records))


def _kernel(request: Request, sample: Leaves, runs_per_thread: int) -> "Kernel":
    try:
        from hetjax.engine.kernel import Kernel  # LLVM is a large library, and may not load
    except (ImportError, OSError) as error:
        raise UnsupportedError(f"load llvmlite ({error})") from None
    return Kernel(request.traces, request.games, sample, runs_per_thread)


def _vmap(request: Request) -> Chosen:
    traces, games, runs = request.traces, request.games, request.runs
    found = devices.of(request.device)
    own_game = sum(x[0].nbytes for x in games if len(x) > 1)  # `vmap` copies it for each run
    if request.device == "cpu":
        planned = plan.for_cores(traces, own_game, request.threads)
        power = _next_power_of_two(planned.runs_per_thread(runs))
        block = min(planned.capacity, power, _LARGEST_CPU_BLOCK)
    else:
        planned = plan.for_accelerators(traces, own_game, found)
        block = _block_on_a_gpu(planned, runs)
    return Chosen("vmap", planned, Vmap(traces, games, found, block))


def _block_on_a_gpu(planned: Plan, runs: int) -> int:
    """XLA compiles for each size, so sizes are rounded up, by at most an eighth."""
    least = planned.runs_per_thread(runs)
    return min(planned.capacity, least + -least % max(1, _next_power_of_two(least) // 16))


def _next_power_of_two(number: int) -> int:
    return 1 << (number - 1).bit_length()
