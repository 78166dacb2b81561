"""The loop that takes batches of runs through their stages, a short chunk at a time."""

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hetjax.backend import NOT_FINITE, STOP, Backend
from hetjax.checks import InputError
from hetjax.experiment.experiment import Experiment
from hetjax.games.function import FunctionGame
from hetjax.numerics.arrays import Arrays
from hetjax.run import starting
from hetjax.run.collectors import Collector
from hetjax.run.ending import Ending

# Short enough for Ctrl-C and the progress bar, long enough that a call's overhead vanishes.
CHUNK_SECONDS = 0.25
_SHORTEST_CHUNK, _LONGEST_CHUNK = 128, 2**30

_Add = Callable[[range, slice, Arrays], None]


class NotFiniteError(InputError, FloatingPointError):
    """A run's estimates overflowed, or its policy was not a distribution."""


class Bookmark(NamedTuple):
    """How far a simulation has come: the runs before `batch` are complete."""

    batch: range
    stage: int = 0
    recorded: int = 0
    stopped: int = 0  # of the batch's runs, under `until`


class Start(NamedTuple):
    """Where a batch starts. A batch that is resumed also has the back end's snapshot."""

    at: Bookmark
    state: Arrays | None = None


def play(
    experiment: Experiment,
    backend: Backend,
    collector: Collector,
    runs: range,
    resumed: Start | None = None,
    ending: Ending | None = None,
) -> Iterator[Bookmark]:
    """Play `runs` to the end, and yield after each chunk. A checkpoint can be saved then.

    Without an `ending`, no measure is taken and no memory is kept.
    """
    pace, start = _Pace(), experiment.start
    seed = start.seed_after(experiment.seed) if start else experiment.seed
    size = ending.batch_size(backend) if ending else backend.batch_size
    for at, state in _starts(runs, size, resumed):
        pace = _Pace() if experiment.until else pace  # the last batch ended with few runs
        if at.recorded < experiment.record_count:
            handed = None if state else starting.handed(experiment, at.batch)
            backend.load(experiment.batch(at.batch), seed, state, handed)
        add = _adding(collector, ending, at.batch)
        while at.recorded < experiment.record_count:
            # On Windows, `monotonic` can take a short chunk for no time at all.
            began, before = time.perf_counter(), at.stage
            at = _play_chunk(experiment, backend, add, at, _most(experiment, at, pace))
            pace.adjust(at.stage - before, time.perf_counter() - began)
            if ending and at.recorded == experiment.record_count:
                ending.finish(at.batch, backend, collector)
            yield at


def share_done(experiment: Experiment, runs: range, at: Bookmark) -> float:
    within = at.stage / max(1, experiment.recorded_stages[-1])
    finished = at.batch.start - runs.start + at.stopped
    return (finished + within * (len(at.batch) - at.stopped)) / len(runs)


def _most(experiment: Experiment, at: Bookmark, pace: "_Pace") -> int:
    """Return the next chunk's most stages. A run that stops in a chunk idles until it ends."""
    if not experiment.until:
        return pace.stages
    if at.stopped == len(at.batch):
        return experiment.stages
    growth = at.stage // (8 if at.stopped else 4)
    return min(pace.stages, max(experiment.until.n - at.stage, growth, _SHORTEST_CHUNK))


def _starts(runs: range, batch_size: int, resumed: Start | None) -> Iterator[Start]:
    if resumed:
        yield resumed
        runs = range(resumed.at.batch.stop, runs.stop)
    for first in range(0, len(runs), batch_size):
        yield Start(Bookmark(runs[first : first + batch_size]))


def _adding(collector: Collector, ending: Ending | None, batch: range) -> _Add:
    def add(runs: range, stages: slice, records: Arrays) -> None:
        collector.add(runs, stages, records)
        if ending:
            ending.hold(batch, runs, stages, records)

    return add


def _play_chunk(
    experiment: Experiment, backend: Backend, add: _Add, at: Bookmark, most: int
) -> Bookmark:
    upcoming = experiment.recorded_stages[at.recorded : at.recorded + backend.records_per_chunk]
    due = upcoming[upcoming <= at.stage + most].tolist()
    # If no record is due, the chunk ends between two records.
    stops = due or [at.stage + most]
    records = slice(at.recorded, at.recorded + len(due))
    stopped = 0
    for played in backend.advance(np.diff(stops, prepend=at.stage).tolist(), bool(due)):
        runs = at.batch[played.runs]
        if played.fault.any():
            first = np.flatnonzero(played.fault)[0]
            raise _error(experiment, runs[first], int(played.fault[first]), stops[-1])
        if due:
            add(runs, records, played.records)
        stopped += int(played.records[STOP][:, -1, 1].sum()) if experiment.until else 0
    return Bookmark(at.batch, stops[-1], records.stop, stopped)


class _Pace:
    """Finds how many stages make a chunk. Results do not depend on it."""

    def __init__(self) -> None:
        self.stages = 1

    def adjust(self, played: int, seconds: float) -> None:
        # A chunk's fixed costs make this an underestimate, so a short chunk never shrinks the next.
        fitting = int(played * CHUNK_SECONDS / max(seconds, 1e-6))
        if seconds > 2 * CHUNK_SECONDS:
            self.stages = max(1, self.stages // 2, min(fitting, self.stages))
        else:
            self.stages = min(max(self.stages, fitting), _LONGEST_CHUNK)


def _error(experiment: Experiment, run: int, fault: int, stage: int) -> InputError:
    cell, number = divmod(run, experiment.trials)
    where, game = experiment.describe(cell), experiment.grid.games[0]
    trial, hint = f"trial {number}{f' of {where}' if where else ''}", ""
    if isinstance(game, FunctionGame):
        if fault != NOT_FINITE:
            return InputError(f"in {trial}, by stage {stage:,}, {game.explain(fault)}.")
        hint = f" Or {game.explain_lookahead()}."
    return NotFiniteError(
        f"{trial} has an estimate that is not finite, or a policy that is no distribution over its "
        f"legal actions, by stage {stage:,}. Rescale the rewards to fit {experiment.dtype}, keep "
        f"step sizes from 0 to 1, or check the rule.{hint}"
    )
