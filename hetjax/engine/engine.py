"""Plays batches of runs on one of the two paths, on every core or device."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax
import numpy as np

from hetjax import handover
from hetjax.backend import STOP, Batch, Handed, Played
from hetjax.compiler.program import UnsupportedError
from hetjax.engine import choosing
from hetjax.engine.paths import Leaves, Shard
from hetjax.engine.records import from_parts
from hetjax.engine.traces import Traces
from hetjax.games.game import AnyGame
from hetjax.numerics import streams
from hetjax.numerics.arrays import Arrays, PyTree

T = TypeVar("T")


class Engine:
    """The `Backend` that compiles the traces.

    Args:
        traces: What a run does.
        games: The experiment's games, stacked.
        sample: A few of the runs.
        runs: How many runs will be played in all.
        path: "kernel", "vmap", or "jax" for the faster one that is known to be right.
        device: The platform to run on.
        threads: How many of the CPU's cores to use; by default all.
    """

    def __init__(
        self,
        traces: Traces,
        games: AnyGame,
        sample: Batch,
        runs: int,
        path: str,
        device: str,
        threads: int | None = None,
    ) -> None:
        self._traces, self.device = traces, device
        self._request = choosing.Request(traces, self._leaves(games), runs, path, device, threads)
        self._take(choosing.choose(self._request, self._leaves(sample)))
        self.batch_size = self.plan.threads * self._capacity
        self.records_per_chunk = self.plan.records
        self.working_bytes = self._working_bytes(runs)
        self._pool = ThreadPoolExecutor(self.plan.threads, "hetjax")
        self._shards: list[tuple[range, Shard]] = []
        self._places = functools.cache(lambda: handover.places(traces.names, sample.agents))

    def load(
        self, batch: Batch, seed: int, saved: Arrays | None = None, handed: Handed | None = None
    ) -> None:
        leaves, runs = self._leaves(batch), len(batch.trial)
        origin = [np.tile(streams.seed_words(seed), (runs, 1))]
        if handed:
            like = dict(zip(self._traces.names, self._traces.start.out_avals, strict=True))
            origin += handover.overlay(handed, self._places(), like, runs)
        self._shards = []
        self._prepare(leaves)
        block = self._path.block

        def start(number: int, own: range) -> tuple[range, Shard]:
            # The last run is repeated to fill its block.
            rows = np.minimum(np.arange(len(own) + -len(own) % block), len(own) - 1)
            rows += own.start
            state = None if saved is None else [saved[name][rows] for name in self._traces.names]
            given, first = ([x.take(rows, 0) for x in each] for each in (leaves, origin))
            return own, self._path.start(number, given, first, state)

        try:
            self._shards = self._in_threads(start, enumerate(self._divide(runs)))
        except UnsupportedError as error:
            raise choosing.refusal(error) from None

    def advance(self, spans: Sequence[int], is_recorded: bool = True) -> Iterator[Played]:
        outputs = self._in_threads(lambda _, shard: shard.advance(spans, is_recorded), self._shards)
        for (own, _), (*records, fault) in zip(self._shards, outputs, strict=True):
            names = self._traces.keep[len(self._traces.keep) - len(records) :]
            named = zip(names, records, strict=True)
            kept = from_parts({name: x[: len(own)] for name, x in named})
            yield Played(slice(own.start, own.stop), kept, fault[: len(own), -1])

    def snapshot(self) -> Arrays:
        states = [[leaf[: len(own)] for leaf in shard.state()] for own, shard in self._shards]
        names = enumerate(self._traces.names)
        return {name: np.concatenate([state[i] for state in states]) for i, name in names}

    def by_name(self, snapshot: Arrays) -> Arrays:
        return handover.from_leaves(snapshot, self._places())

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        self._shards = []

    def _take(self, chosen: choosing.Chosen) -> None:
        self.name, self.plan, self._path = chosen
        block = self._path.block
        self._capacity = max(1, self.plan.capacity // block) * block

    def _prepare(self, runs: Leaves) -> None:
        if STOP in self._traces.keep:  # batches shrink as their runs stop
            self._path.fit(self.plan.runs_per_thread(len(runs[0])))
        try:
            self._in_threads(self._path.prepare, [(runs,)])
        except Exception as error:
            # Only the kernel compiles here. These runs may need work that the sample did not.
            self._take(choosing.instead_of_kernel(self._request, error))

    def _working_bytes(self, runs: int) -> int:
        block = self._path.block
        held = min(self.batch_size, block * math.ceil(runs / block))
        shards = min(held // block, self.plan.shards)
        # The host holds one more copy of a batch's records, or of its state for a checkpoint.
        copies = 2 if self.device == "cpu" else 1
        return copies * held * self.plan.run_bytes + shards * self._path.shard_bytes

    def _divide(self, runs: int) -> Iterable[range]:
        """Cut a batch into shards of whole blocks."""
        block = self._path.block
        # A batch resumed from a larger machine may need more shards.
        ends = np.cumsum(self.plan.sizes(math.ceil(runs / self._capacity))).tolist()
        blocks = math.ceil(runs / block)
        edges = [min(runs, math.ceil(blocks * end / ends[-1]) * block) for end in (0, *ends)]
        return [range(start, stop) for start, stop in itertools.pairwise(edges) if start < stop]

    def _leaves(self, tree: PyTree) -> Leaves:
        canonical = jax.dtypes.canonicalize_dtype
        # A number that overflows float32 is reported later, as not finite.
        with jax.enable_x64(self._traces.is_wide), np.errstate(over="ignore"):
            return [np.asarray(x, canonical(x.dtype), order="C") for x in jax.tree.leaves(tree)]

    def _in_threads(self, work: Callable[..., T], arguments: Iterable[Sequence[object]]) -> list[T]:
        # Even a lone call goes to a thread, so that Ctrl-C is heard while it compiles.
        def in_precision(given: Sequence[object]) -> T:
            with jax.enable_x64(self._traces.is_wide):  # the setting is per thread
                return work(*given)

        return list(self._pool.map(in_precision, arguments))
