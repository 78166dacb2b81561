"""The general path: a `vmap` of a `scan`, which XLA compiles for any device."""

import functools
import os
import threading
from collections.abc import Callable, Hashable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxpr_as_fun

from hetjax.backend import STOP
from hetjax.engine.paths import Leaves, OnDevice, narrowed
from hetjax.engine.traces import Traces

_OPTIONS: dict[str, dict[str, str | int]] = {
    # jaxlib 0.10's YNNPACK fusions give wrong sums and maxima over large batches
    # (github.com/jax-ml/jax/issues/39103). No program for a CPU may go without this.
    "cpu": {"xla_cpu_experimental_ynn_fusion_type": ""},
    # The loop becomes one CUDA graph, or else the host would be asked after each stage to go on.
    "gpu": {
        "xla_gpu_enable_command_buffer": "FUSION,CONDITIONAL,WHILE",
        "xla_gpu_graph_min_graph_size": 1,
    },
}

_compiling = threading.Lock()


def programs(traces: Traces) -> dict[str, Callable[..., OnDevice]]:
    """Return `start`, `advance` and `observe`, as functions of the games' and many runs' leaves."""
    traces = traces.for_xla() if traces.for_xla else traces
    start, step, observe = map(jaxpr_as_fun, (traces.start, traces.step, traces.observe))

    def advance(games: OnDevice, runs: OnDevice, state: OnDevice, stages: int) -> OnDevice:
        def play(run: OnDevice, state: OnDevice) -> OnDevice:
            def stage(_: object, now: OnDevice) -> OnDevice:
                *after, has_stopped = step(*games, *run, *now)
                if STOP not in traces.keep:
                    return after
                return [jnp.where(has_stopped, *pair) for pair in zip(now, after, strict=True)]

            return jax.lax.fori_loop(0, stages, stage, state)

        return jax.vmap(play)(runs, state)

    return {
        "start": jax.vmap(lambda games, run, origin: start(*games, *run, *origin), (None, 0, 0)),
        "advance": advance,
        "observe": jax.vmap(lambda games, run, now: observe(*games, *run, *now), (None, 0, 0)),
    }


@functools.cache
def compiler_options(platform: str) -> dict[str, str | int]:
    """Return the options for an outermost `jit`."""
    options = _OPTIONS.get(platform, {})
    if platform == "gpu" and "xla_gpu_enable_command_buffer" in os.environ.get("XLA_FLAGS", ""):
        return {}  # the user has decided
    try:
        with jax.default_device("cpu" if platform == "cpu" else None):
            jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:  # a jaxlib that has dropped them
        return {}
    return options


class Vmap:
    shard_bytes = 0

    def __init__(
        self, traces: Traces, games: Leaves, devices: Sequence[jax.Device], block: int
    ) -> None:
        self.block, self._devices, self._programs = block, devices, programs(traces)
        self._widest = block
        self._games = functools.cache(lambda device: jax.device_put(games, device))
        self._compiled = _executables_of(traces)

    def fit(self, runs_per_thread: int) -> None:
        self.block = narrowed(self._widest, runs_per_thread)

    def prepare(self, runs: Leaves) -> None:
        """Each program is compiled when it is first called."""

    def start(self, number: int, runs: Leaves, origin: Leaves, saved: Leaves | None) -> "_Shard":
        device = self._devices[number % len(self._devices)]
        call = functools.partial(self._call, device, jax.device_put(runs, device))
        state = call("start", origin) if saved is None else jax.device_put(saved, device)
        return _Shard(call, state)

    def _call(self, device: jax.Device, runs: OnDevice, name: str, *rest: object) -> OnDevice:
        arguments, key = (self._games(device), runs, *rest), (name, device, len(runs[0]))
        with _compiling:
            if key not in self._compiled:
                self._compiled[key] = jax.jit(
                    self._programs[name],
                    donate_argnums=[2] if name == "advance" else [],
                    compiler_options=compiler_options(device.platform),
                ).lower(*arguments).compile()  # fmt: skip
        return self._compiled[key](*arguments)


class _Shard:
    def __init__(self, call: Callable[..., OnDevice], state: OnDevice) -> None:
        self._call, self._state = call, state

    def advance(self, spans: Sequence[int], is_recorded: bool = True) -> Leaves:
        seen = []
        for span in spans:
            self._state = self._call("advance", self._state, np.int32(span))
            seen.append(self._call("observe", self._state))
        # So far work was only queued; here the host first waits.
        return [np.stack(records, 1) for records in zip(*seen, strict=True)]

    def state(self) -> Leaves:
        return [np.array(leaf) for leaf in self._state]


@functools.lru_cache(maxsize=64)
def _executables_of(traces: Traces) -> dict[Hashable, jax.stages.Compiled]:
    """Return the dict of executables that equal traces share."""
    return {}
