"""The loop that takes batches of runs through their stages, a short chunk at a time."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from hetjax.backend import NOT_FINITE, STOP, Backend, Handed
from hetjax.checks import InputError
from hetjax.experiment.experiment import Experiment
from hetjax.games.function import FunctionGame
from hetjax.numerics.arrays import Arrays
from hetjax.run.collectors import Collector
from hetjax.run.ending import Ending
from hetjax.run.tasks import Bookmark, Task

# Short enough for Ctrl-C and the progress bar, long enough that a call's overhead vanishes.
CHUNK_SECONDS = 0.25
_SHORTEST_CHUNK, _LONGEST_CHUNK = 128, 2**30

#: Gives what some runs take over from an earlier simulation.
Handing = Callable[[range], Handed | None]
_Add = Callable[[range, slice, Arrays], None]


class NotFiniteError(InputError, FloatingPointError):
    """A run's estimates overflowed, or its policy was not a distribution."""


def play(
    experiment: Experiment,
    backend: Backend,
    collector: Collector,
    task: Task,
    handing: Handing,
    ending: Ending | None = None,
) -> Iterator[Bookmark]:
    """Play a task to its end, and yield after each chunk. `task.held` is kept up to date.

    Without an `ending`, no measure is taken and no memory is kept.
    """
    pace, start = _Pace(), experiment.start
    seed = start.seed_after(experiment.seed) if start else experiment.seed
    for at, state in _starts(task, ending.batch_size(backend) if ending else backend.batch_size):
        pace = _Pace() if experiment.until else pace  # the last batch ended with few runs
        backend.load(experiment.batch(at.batch), seed, state, None if state else handing(at.batch))
        add = _adding(collector, ending, at.batch, task.held)
        while at.recorded < experiment.record_count:
            # On Windows, `monotonic` can take a short chunk for no time at all.
            began, before = time.perf_counter(), at.stage
            at = _play_chunk(experiment, backend, add, at, _most(experiment, at, pace))
            pace.adjust(at.stage - before, time.perf_counter() - began)
            if ending and at.recorded == experiment.record_count:
                ending.finish(at.batch, task.held, backend, collector)
            yield at


def _most(experiment: Experiment, at: Bookmark, pace: "_Pace") -> int:
    """Return the next chunk's most stages. A run that stops in a chunk idles until it ends."""
    if not experiment.until:
        return pace.stages
    if at.stopped == len(at.batch):
        return experiment.stages
    growth = at.stage // (8 if at.stopped else 4)
    return min(pace.stages, max(experiment.until.n - at.stage, growth, _SHORTEST_CHUNK))


def _starts(task: Task, batch_size: int) -> Iterator[tuple[Bookmark, Arrays | None]]:
    if task.at.batch:
        yield task.at, task.state
    for first in range(0, len(task.unbegun), batch_size):
        yield Bookmark(task.unbegun[first : first + batch_size]), None


def _adding(collector: Collector, ending: Ending | None, batch: range, held: Arrays) -> _Add:
    def add(runs: range, stages: slice, records: Arrays) -> None:
        collector.add(runs, stages, records)
        if ending:
            ending.hold(batch, held, runs, stages, records)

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
