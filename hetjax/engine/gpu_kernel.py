"""The kernel as a path on GPUs: one launch for each chunk, once it has matched the CPU's."""

import functools
from collections.abc import Callable, Sequence

import jax
import numpy as np

from hetjax.compiler import ptx
from hetjax.compiler.program import UnsupportedError
from hetjax.engine.kernel import Kernel
from hetjax.engine.paths import Leaves, OnDevice, narrowed

#: Threads that run in lockstep. CUDA blocks this small spread a small batch over most of a card.
WARP = 32

_COMPARED_RUNS, _COMPARED_STAGES = 64, 8

Launch = Callable[[np.ndarray, OnDevice, OnDevice, OnDevice], tuple[OnDevice, list[OnDevice]]]


class GpuKernel:
    """`host` is the CPU's kernel at width 1. It starts the runs, and is what a GPU must match."""

    shard_bytes = 0

    def __init__(self, host: Kernel, devices: Sequence[jax.Device], block: int, slots: int) -> None:
        self._host, self._devices, self._slots = host, devices, slots
        self._widest, self.block = block, _whole_warps(block)
        self._games = functools.cache(lambda device: jax.device_put(host.games, device))
        self._matched: set[tuple[str, jax.Device, int]] = set()
        self.module = self._module()

    def fit(self, runs_per_thread: int) -> None:
        self.block = _whole_warps(narrowed(self._widest, runs_per_thread))

    def prepare(self, runs: Leaves) -> None:
        self._host.prepare(runs)
        self.module = self._module()
        self._launch = launcher(self.module)

    def start(self, number: int, runs: Leaves, origin: Leaves, saved: Leaves | None) -> "_Shard":
        device = self._devices[number % len(self._devices)]
        state = self._host.start(number, runs, origin, saved).state()
        # As bytes, so that JAX leaves their precision alone.
        constants = jax.device_put([x.view(np.uint8) for x in self.module.constants], device)
        fixed = [*self._games(device), *jax.device_put(runs, device)]

        def begin() -> _Shard:
            copy = jax.device_put(state, device, may_alias=False)
            return _Shard(self._launch, self._slots, fixed, constants, copy)

        if (launch := (self.module.text, device, len(runs[0]))) not in self._matched:
            self._match(begin(), runs, state)
            self._matched.add(launch)
        return begin()

    def _module(self) -> ptx.Module:
        host = self._host
        return ptx.module(host.loop, host.observe, host.state_count, self._slots)

    def _match(self, on_gpu: "_Shard", runs: Leaves, state: Leaves) -> None:
        """Play a copy of the runs for a few stages, and some of them on the CPU as well."""
        rows = np.linspace(0, len(runs[0]) - 1, _COMPARED_RUNS).astype(int)
        on_cpu = self._host.start(0, [x[rows] for x in runs], [], [x[rows] for x in state])
        spans = range(_COMPARED_STAGES, _COMPARED_STAGES + self._slots)
        try:
            found = [x[rows] for x in (*on_gpu.advance(spans), *on_gpu.state())]
        except jax.errors.JaxRuntimeError as error:
            raise UnsupportedError(f"be launched on this GPU ({error})") from None
        if not all(map(_are_same, found, [*on_cpu.advance(spans), *on_cpu.state()])):
            raise UnsupportedError(
                f"be trusted on this GPU: after {sum(spans)} stages its numbers differ from the "
                "CPU's, which is a fault to report"
            )


class _Shard:
    def __init__(
        self, launch: Launch, slots: int, fixed: OnDevice, constants: OnDevice, state: OnDevice
    ) -> None:
        self._launch, self._slots = launch, slots
        self._fixed, self._constants, self._state = fixed, constants, state

    def advance(self, spans: Sequence[int], is_recorded: bool = True) -> Leaves:
        counted = np.array([len(spans), *spans, *[0] * (self._slots - len(spans))], np.int32)
        self._state, seen = self._launch(counted, self._fixed, self._state, self._constants)
        # Each span has arrays of its own, so that only those in use are fetched.
        return [np.stack(records, 1) for records in zip(*seen[: len(spans)], strict=True)]

    def state(self) -> Leaves:
        return [np.array(leaf) for leaf in self._state]


def launcher(module: ptx.Module) -> "jax.stages.Wrapped":
    """Return a `Launch`, which takes the inputs of a module, and gives the state and records."""
    seen = tuple((x.shape, x.dtype) for x in module.seen)
    return _launcher(ptx.translate(module.text), seen, module.slots, module.scratch_bytes)


@functools.lru_cache(maxsize=16)
def _launcher(
    code: str, seen: tuple[tuple[tuple[int, ...], np.dtype], ...], slots: int, scratch_bytes: int
) -> "jax.stages.Wrapped":
    def launch(
        spans: jax.Array, fixed: OnDevice, state: OnDevice, constants: OnDevice
    ) -> tuple[OnDevice, list[OnDevice]]:
        runs = len(state[0])
        written = [*seen * slots, ((scratch_bytes,), np.dtype(np.uint8))]
        outputs = [jax.ShapeDtypeStruct((runs, *shape), dtype) for shape, dtype in written]
        call = jax.ffi.ffi_call(
            "__gpu$xla.gpu.ptx",  # internal to XLA, which is why every launch is first matched
            [*outputs, *(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in state)],
            input_output_aliases={1 + len(fixed) + i: len(outputs) + i for i in range(len(state))},
        )
        sizes = {"grid_x": runs // WARP, "block_x": WARP, "shared_mem_bytes": 0}
        sizes |= dict.fromkeys(("grid_y", "grid_z", "block_y", "block_z"), 1)
        kernel = {"name": ptx.ENTRY, "kernel_type": "ptx", "kernel_data": code}
        options = kernel | {name: np.int32(size) for name, size in sizes.items()}
        results = list(call(spans, *fixed, *state, *constants, **options))
        records = [results[slot * len(seen) :][: len(seen)] for slot in range(slots)]
        # JAX gives a donated array to the first result of its shape, which must not be a record.
        return results[len(outputs) :], records

    return jax.jit(launch, donate_argnames="state")


def _whole_warps(runs: int) -> int:
    return runs + -runs % WARP


def _are_same(found: np.ndarray, expected: np.ndarray) -> bool:
    """Both round as IEEE 754 says. They may differ only by what the CPU has flushed to zero."""
    if expected.dtype.kind != "f":
        return np.array_equal(found, expected)
    slack = np.sqrt(np.finfo(expected.dtype).tiny)
    return np.allclose(found, expected, rtol=0, atol=slack, equal_nan=True)
