"""Every XLA internal that the CPU path leans on. Each is probed, and may be missing."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

T = TypeVar("T")

_OPTIONS: dict[str, Any] = {
    # jaxlib 0.10's YNNPACK fusions give wrong sums and maxima over large batches
    # (github.com/jax-ml/jax/issues/39103). No compiled program may go without this.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    # Lets XLA order reads before writes, in place of copying the loop's state.
    "xla_cpu_copy_insertion_use_region_analysis": True,
    # That pass splits any sum of more than 32 terms into slow windowed ones.
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
    # At level 3, LLVM unrolls short loops into scalar code before it tries to vectorise them.
    "xla_backend_optimization_level": 2,
}


@functools.cache
def compiler_options(platform: str) -> dict[str, Any]:
    """Return the options for an outermost `jit`: those that this jaxlib accepts, on a CPU."""
    if platform != "cpu":
        return {}
    if _works(lambda x: x + 1, _OPTIONS):
        return _OPTIONS
    return {key: value for key, value in _OPTIONS.items() if _works(lambda x: x + 1, {key: value})}


@functools.cache
def has_kernels() -> bool:
    """Tell whether `as_one_kernel` and `fence` compile, and compute what they should."""

    def add_one(x: Any) -> Any:
        return lax.fori_loop(0, x, lambda _, total: fence(total + 1), np.int32(1))

    return _works(as_one_kernel(add_one), compiler_options("cpu"))


def as_one_kernel(function: Callable[..., T]) -> Callable[..., T]:
    """Compile a function, loops and all, into one native routine.

    The CPU runtime otherwise dispatches each of a stage's fusions on its own, which costs ten
    times their arithmetic.
    """

    @jax.jit
    def kernel(*arguments: Any) -> tuple[T, Any]:
        # jaxlib 0.10 aborts on a kernel with an unused parameter, so every one is also returned.
        return function(*arguments), lax.optimization_barrier(arguments)

    attributes = {"xla_cpu_small_call": "true", "inlineable": "false"}
    return lambda *arguments: set_xla_metadata(kernel(*arguments), **attributes)[0]


def fence(values: T) -> T:
    """Return `values` through a call that XLA cannot fuse across, and LLVM then inlines.

    A bare optimisation barrier would do, but jaxlib 0.10 removes those before it fuses.
    """
    return set_xla_metadata(jax.jit(lax.optimization_barrier)(values), inlineable="false")


def _works(add_one: Callable[[Any], Any], options: dict[str, Any]) -> bool:
    try:
        three = jax.device_put(np.int32(3), jax.local_devices(backend="cpu")[0])
        return int(jax.jit(add_one, compiler_options=options)(three)) == 4
    except jax.errors.JaxRuntimeError:
        return False
