"""Runs batches through the compiled programs, on every core and device."""

import contextlib
import copy
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from numpy.typing import NDArray

from hetjax.engine import programs, xla
from hetjax.engine.plan import Plan, make_plan
from hetjax.engine.programs import Runs
from hetjax.games._game import Game
from hetjax.learners._protocol import Agents
from hetjax.numerics import streams

Arrays = dict[str, NDArray[Any]]

_SPLIT, _SHARED = PartitionSpec("runs"), PartitionSpec()
#: The wide layout makes up any span from scans of these lengths.
WIDE_STRIDES = (256, 16, 1)


class Engine:
    """The JAX back end. It holds one batch of runs at a time, and advances them together."""

    def __init__(
        self, games: Game, agents: Agents, keep: tuple[str, ...], dtype: str, runs: int
    ) -> None:
        self._keep, self._dtype, self._games = keep, dtype, games
        with self._precision():
            self.plan = make_plan(games, agents, keep, runs)
        self.batch_size, self.slots = self.plan.batch_size, self.plan.slots
        on_host = self.plan.devices[0].platform == "cpu"
        # The host holds one more copy of a batch's records, or of its state for a checkpoint.
        self.working_bytes = self.batch_size * self.plan.run_bytes * (2 if on_host else 1)
        self._mesh = Mesh(np.array(self.plan.devices), ("runs",))
        self._pool = ThreadPoolExecutor(self.plan.threads, "hetjax")
        self._calls: list[_Call] = []
        self._warm: set[str] = set()

    def load(self, runs: Any, seed: int, saved: Mapping[str, NDArray[Any]] | None = None) -> None:
        """Take up a batch: `runs` holds each one's game, discount, agents and trial number."""
        runs = Runs(*runs)
        self._calls = [_Call(parts, self.plan) for parts in _divide(len(runs.trial), self.plan)]
        with self._precision():
            self._games = self._place(self._games, _SHARED)

        def place_runs(call: _Call) -> None:
            call.runs = self._place(jax.tree.map(lambda x: x[call.padded], runs), _SPLIT)

        def start(call: _Call) -> None:
            call.state = self._compiled(programs.start, self._keep)(self._games, call.runs, words)

        def restore(call: _Call, saved: Mapping[str, NDArray[Any]]) -> None:
            tables = jax.tree.map_with_path(lambda at, _: saved[_name(at)][call.padded], call.state)
            call.state = self._place(tables, _SPLIT)

        words = streams.seed_words(seed)
        self._on_all_cores(place_runs)
        # The two programs compile at the same time, on two cores.
        rehearsal = self._pool.submit(self._rehearse, self._calls[0], words)
        self._on_all_cores(start)
        rehearsal.result()
        if saved is not None:
            self._on_all_cores(restore, saved)

    def advance(self, spans: Sequence[int]) -> Iterator[tuple[slice, Arrays, NDArray[np.bool_]]]:
        """Play each span of stages in turn, and record after each.

        Yields:
            In order, ranges of the batch's runs, their records `[run, span, ...]`, and which of
            them are sound.
        """
        play = self._advance_wide if self.plan.layout == "wide" else self._advance_blocks
        outputs = self._on_all_cores(play, spans)
        for call, (records, sound) in zip(self._calls, outputs, strict=True):
            for runs, rows in call.ranges:
                kept = {name: array[rows, : len(spans)] for name, array in records.items()}
                if "visits" in kept:
                    kept["visits"] = sum(np.moveaxis(kept["visits"].astype(np.int64), -1, 0))
                yield runs, kept, sound[rows]

    def snapshot(self) -> Arrays:
        """Return the batch's state by run, in a form that does not depend on the plan."""
        pieces = [
            jax.tree.map(lambda x, rows=rows: np.asarray(x)[rows], call.state)
            for call in self._calls
            for _, rows in call.ranges
        ]
        whole = jax.tree.map(lambda *parts: np.concatenate(parts), *pieces)
        return {_name(path): leaf for path, leaf in jax.tree.leaves_with_path(whole)}

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _rehearse(self, call: "_Call", words: NDArray[np.uint32]) -> None:
        """Compile `advance_blocks`, by calling it with no runs to advance."""
        if self.plan.layout == "wide" or "rehearsal" in self._warm:
            return
        self._warm.add("rehearsal")
        with self._precision():
            start = self._compiled(programs.start, self._keep)
            shapes = start.eval_shape(self._games, call.runs, words)
            idle = copy.copy(call)
            idle.active = np.zeros_like(call.active)
            blank = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes)
            idle.state = self._place(blank, _SPLIT)
            self._advance_blocks(idle, [])

    def _advance_blocks(self, call: "_Call", spans: Sequence[int]) -> tuple[Any, Any]:
        padded = np.full(self.slots, -1, np.int32)
        padded[: len(spans)] = spans
        program = self._compiled(programs.advance_blocks, self.plan.layout, self._keep)
        call.state, records, sound = program(
            self._games, call.runs, call.state, call.active, padded
        )
        return records, sound

    def _advance_wide(self, call: "_Call", spans: Sequence[int]) -> tuple[Any, Any]:
        # These calls only queue work on the device; the host first waits when it reads the records.
        seen = []
        for span in spans:
            for stride in WIDE_STRIDES:
                repeats, span = divmod(span, stride)
                for _ in range(repeats):
                    program = self._compiled(programs.advance_wide, stride)
                    call.state = program(self._games, call.runs, call.state)
            arguments = self._games, call.runs, call.state
            seen.append(self._compiled(programs.observe, self._keep)(*arguments))
        sound = self._compiled(programs.are_sound)(*arguments)
        return jax.tree.map(lambda *parts: np.stack(parts, 1), *seen), sound

    def _compiled(self, program: Callable[..., Any], *settings: Any) -> Any:
        return compile_program(program, settings, self._mesh, self.plan.devices[0].platform)

    def _place(self, tree: Any, spec: PartitionSpec) -> Any:
        return jax.device_put(tree, NamedSharding(self._mesh, spec))

    def _precision(self) -> contextlib.AbstractContextManager[Any]:
        return jax.enable_x64(self._dtype == "float64")

    def _on_all_cores(self, work: Callable[..., Any], *arguments: Any) -> list[Any]:
        # Even a lone call goes to a thread, so that Ctrl-C is heard while it compiles.
        def in_precision(call: _Call) -> Any:
            with self._precision():  # the setting is per thread
                return jax.device_get(work(call, *arguments))

        # The first time, one call goes ahead. Otherwise each thread would compile its own copy.
        ahead = 0 if work.__name__ in self._warm else 1
        self._warm.add(work.__name__)
        groups = self._calls[:ahead], self._calls[ahead:]
        return [output for group in groups for output in self._pool.map(in_precision, group)]


class _Call:
    """One thread's part of a batch, padded to the compiled size."""

    def __init__(self, parts: Sequence[range], plan: Plan) -> None:
        size = plan.capacity
        self.active = np.array([len(part) for part in parts], np.int32)
        self.padded = np.concatenate(
            [np.minimum(part.start + np.arange(size), part.stop - 1) for part in parts]
        )
        #: For each device with work: its runs in the batch, and their rows in the call's arrays.
        self.ranges = [
            (slice(part.start, part.stop), slice(i * size, i * size + len(part)))
            for i, part in enumerate(parts)
            if part
        ]
        self.runs: Any = None
        self.state: Any = None


# For each program: how its arguments are spread over the devices, and which one it may overwrite.
_SIGNATURES: dict[Callable[..., Any], tuple[tuple[PartitionSpec, ...], tuple[int, ...]]] = {
    programs.start: ((_SHARED, _SPLIT, _SHARED), ()),
    programs.advance_blocks: ((_SHARED, _SPLIT, _SPLIT, _SPLIT, _SHARED), (2,)),
    programs.advance_wide: ((_SHARED, _SPLIT, _SPLIT), (2,)),
    programs.observe: ((_SHARED, _SPLIT, _SPLIT), ()),
    programs.are_sound: ((_SHARED, _SPLIT, _SPLIT), ()),
}


@functools.cache
def compile_program(
    program: Callable[..., Any], settings: tuple[Any, ...], mesh: Mesh, platform: str
) -> Any:
    """Return the `jit` of a program in which each device works on its own runs."""
    specs, donated = _SIGNATURES[program]

    def run(*arguments: Any) -> Any:
        return program(*settings, *arguments)

    run.__name__ = program.__name__
    if mesh.size > 1:
        run = jax.shard_map(run, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)
    return jax.jit(
        run,
        out_shardings=NamedSharding(mesh, _SPLIT),
        donate_argnums=donated,
        compiler_options=xla.compiler_options(platform),
    )


def _divide(runs: int, plan: Plan) -> Iterable[list[range]]:
    """Share whole blocks out evenly; yield the devices' ranges for each thread that has work."""
    devices, blocks = len(plan.devices), math.ceil(runs / plan.block)
    # A batch resumed from a larger machine takes more calls than there are threads.
    workers = max(plan.threads, math.ceil(runs / (devices * plan.capacity))) * devices
    edges = [min(runs, math.ceil(blocks * i / workers) * plan.block) for i in range(workers + 1)]
    parts = list(itertools.starmap(range, itertools.pairwise(edges)))
    return filter(any, (parts[i : i + devices] for i in range(0, workers, devices)))


def _name(path: tuple[Any, ...]) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")
