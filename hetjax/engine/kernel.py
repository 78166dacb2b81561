"""The kernel as a path of the engine: its three functions, and the arrays that they work on."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from hetjax.backend import STOP
from hetjax.compiler import compiling, facts, lowering
from hetjax.compiler.compiling import Function, aligned
from hetjax.compiler.facts import Facts
from hetjax.compiler.lowering import Lowered
from hetjax.compiler.program import Program
from hetjax.compiler.pruning import drop_unused, without_outputs
from hetjax.compiler.rewriting import rewrite, rewrite_loop
from hetjax.compiler.tracing import flatten
from hetjax.engine.paths import Leaves
from hetjax.engine.traces import Traces

# With smaller records, a second function to look at a run would not repay its compilation.
_LEAST_ENTRIES_SKIPPED = 2**14


def choose_width(runs_per_thread: int) -> int:
    """Return how many trials share a vector. It changes the speed, and no digit."""
    if runs_per_thread == 1:
        return 1
    # Any wider, and values no longer fit in the registers.
    return 8 if runs_per_thread > 4 and compiling.host().vector_bytes >= 64 else 4


class Kernel:
    """The constructor lowers the traces, and raises `UnsupportedError` if it cannot.

    What the runs of `sample` have in common is built into the code, until a batch differs.
    """

    def __init__(self, traces: Traces, games: Leaves, sample: Leaves, runs_per_thread: int) -> None:
        self._target = compiling.host()
        # The machine code does not check these indices again, so it needs its own copy.
        self.games = [x.copy() if x.dtype.kind == "i" else x for x in games]
        self.block = choose_width(runs_per_thread)
        self._programs = programs = _programs_of(traces)
        self._facts_of_games = facts.find(self._used(self.games, 0), own=[])
        self._facts = self._facts_of(sample)
        self.observe, self.state_count = programs.observe, len(traces.names)
        lowerings = programs.start, self.loop, self.observe
        self.shard_bytes = sum(lowered.scratch_bytes for lowered in lowerings)

    @property
    def loop(self) -> Lowered:
        return self._programs.loop(self.block, self._facts)

    def fit(self, runs_per_thread: int) -> None:
        """Do nothing: a vector is narrow enough already."""

    def prepare(self, runs: Leaves) -> None:
        self._facts &= self._facts_of(runs)
        self._start = Function(self._programs.start, self._target, is_rare=True)
        self._observe = Function(self.observe, self._target, is_rare=True)
        glance = self._programs.glance
        self._glance = glance and Function(glance, self._target, is_rare=True)
        self._advance = Function(self.loop, self._target)

    def start(self, number: int, runs: Leaves, origin: Leaves, saved: Leaves | None) -> "_Shard":
        count, given = len(runs[0]), [*self.games, *runs]
        state, seen = (
            [aligned((count, *x.shape), x.dtype) for x in variables]
            for variables in (self._programs.state, self._programs.seen)
        )
        if saved is None:
            self._start.bind(count, [*given, *origin, *state])(1)
        else:
            for leaf, stored in zip(state, saved, strict=True):
                leaf[...] = stored
        play = self._advance.bind(count, [*given, *state])
        look = glance = _Look(self._observe.bind(count, [*given, *state, *seen]), seen)
        if self._glance:
            few = seen[self._programs.kept_count :]
            glance = _Look(self._glance.bind(count, [*given, *state, *few]), few)
        return _Shard(state, play, look, glance)

    def _facts_of(self, runs: Leaves) -> Facts:
        inputs = self._used(runs, len(self.games))
        return self._facts_of_games | facts.find(inputs, own=inputs)

    def _used(self, leaves: Leaves, first: int) -> dict[int, np.ndarray]:
        return {i: x for i, x in enumerate(leaves, first) if i in self._programs.used}


class _Programs:
    """The programs of some traces, and their lowerings so far."""

    def __init__(self, traces: Traces) -> None:
        with jax.enable_x64(traces.is_wide):  # `flatten` may trace a sampler
            start, step, whole = map(flatten, (traces.start, traces.step, traces.observe))
        start, observe = rewrite(start), rewrite(whole)
        self.state, self.seen = start.outputs, observe.outputs
        self.used = _inputs_read(drop_unused(step))
        # These two run rarely, and compile soonest for one trial at a time.
        self.start = lowering.lower_map(start, traces.shared, width=1)
        self.observe = lowering.lower_map(observe, traces.shared, width=1)
        # Between records, only a run's fault and whether it has stopped are needed.
        self.kept_count = kept = len(traces.keep) - (STOP in traces.keep)
        self.glance = None
        if sum(x.size for x in self.seen[:kept]) >= _LEAST_ENTRIES_SKIPPED:
            brief = rewrite(without_outputs(whole, range(kept)))
            self.glance = lowering.lower_map(brief, traces.shared, width=1)
        first = len(observe.inputs) - len(self.state)
        observed = [i - first for i in _inputs_read(observe) if i >= first]

        @functools.cache
        def loop(width: int, known: Facts) -> Lowered:
            rewritten = rewrite_loop(
                step, known, True, None if traces.needs_whole_state else observed
            )
            return lowering.lower_loop(rewritten, traces.shared, width, known)

        self.loop = loop


def _inputs_read(program: Program) -> set[int]:
    read = set(program.reads())
    return {i for i, x in enumerate(program.inputs) if x in read}


class _Look(NamedTuple):
    call: Callable[[int], None]
    seen: Leaves  # what it writes


class _Shard:
    def __init__(
        self, state: Leaves, play: Callable[[int], None], look: _Look, glance: _Look
    ) -> None:
        self._state, self._play, self._look, self._glance = state, play, look, glance

    def advance(self, spans: Sequence[int], is_recorded: bool = True) -> Leaves:
        look = self._look if is_recorded else self._glance
        records = [np.empty((len(x), len(spans), *x.shape[1:]), x.dtype) for x in look.seen]
        for slot, span in enumerate(spans):
            self._play(span)
            look.call(1)
            for record, seen in zip(records, look.seen, strict=True):
                record[:, slot] = seen
        return records

    def state(self) -> Leaves:
        return self._state


_programs_of = functools.lru_cache(maxsize=32)(_Programs)
