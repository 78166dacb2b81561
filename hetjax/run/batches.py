"""The loop that takes batches of runs through their stages, a short chunk at a time."""

import dataclasses
import itertools
import time
from collections.abc import Iterator

import jax
import numpy as np

from hetjax import trial
from hetjax.checks import InputError
from hetjax.engine.engine import Engine
from hetjax.experiment.experiment import Experiment
from hetjax.games.storage import stack
from hetjax.reference.loop import Reference
from hetjax.run.collectors import Arrays, Moments, Trials

Backend = Engine | Reference

# Short enough for Ctrl-C and the progress bar, long enough that a call's overhead vanishes.
CHUNK_SECONDS = 0.25
_LONGEST_CHUNK = 2**30
_SAMPLED_RUNS = 61  # a prime, so that they do not fall into step with an axis of the sweep


class NotFiniteError(InputError, FloatingPointError):
    """A run's estimates overflowed, or its policy was no distribution."""


@dataclasses.dataclass(frozen=True)
class Position:
    """How far a run of the experiment has come: the runs before `batch` are complete."""

    batch: range
    stage: int = 0
    recorded: int = 0


def open_backend(experiment: Experiment, runs: range) -> Backend:
    """Trace the experiment's code as it is now, for some of its runs. Nothing is compiled yet."""
    grid, options = experiment.grid, (experiment.keep, experiment.dtype, experiment.backend)
    games, (_, agents) = stack(grid.games), next(grid.cells(0))
    if experiment.backend != "numpy":
        spread = runs[:: len(runs) // _SAMPLED_RUNS + 1] or range(1)
        return Engine(games, experiment.batch(spread), max(1, len(runs)), *options)
    reference = Reference(games, agents, experiment.keep)
    # Tracing the start refuses tables of the wrong shape, in the words of the JAX back end.
    jax.eval_shape(lambda game: trial.init(game, agents, jax.random.key(0)), grid.games[0])
    return reference


def drive(
    experiment: Experiment,
    backend: Backend,
    collector: Trials | Moments,
    runs: range,
    resumed: tuple[Position, Arrays] | None,
) -> Iterator[Position]:
    """Play `runs` to the end, and yield after each chunk, when all is in a state fit to save."""
    pace = _Pace()
    firsts = range(resumed[0].batch.stop if resumed else runs.start, runs.stop, backend.batch_size)
    fresh = ((Position(range(i, min(i + backend.batch_size, runs.stop))), None) for i in firsts)
    for at, state in itertools.chain([resumed] if resumed else [], fresh):
        if at.recorded < experiment.record_count:
            backend.load(experiment.batch(at.batch), experiment.seed, state)
        while at.recorded < experiment.record_count:
            began, before = time.monotonic(), at.stage
            at = _play_chunk(experiment, backend, collector, at, pace.stages)
            pace.adjust(at.stage - before, time.monotonic() - began)
            yield at


def share_done(experiment: Experiment, runs: range, at: Position) -> float:
    within = at.stage / max(1, experiment.recorded_stages[-1])
    return (at.batch.start - runs.start + within * len(at.batch)) / len(runs)


def _play_chunk(
    experiment: Experiment, backend: Backend, collector: Trials | Moments, at: Position, most: int
) -> Position:
    upcoming = experiment.recorded_stages[at.recorded : at.recorded + backend.slots]
    due = upcoming[upcoming <= at.stage + most].tolist()
    # With no record in reach, the chunk stops between two, and what it observes is dropped.
    stops = due or [at.stage + most]
    slots = slice(at.recorded, at.recorded + len(due))
    for part, records, sound in backend.advance(np.diff(stops, prepend=at.stage).tolist()):
        if not sound.all():
            raise _not_finite(experiment, at.batch[part][sound.argmin()], stops[-1])
        if due:
            collector.add(at.batch[part], slots, records)
    return Position(at.batch, stops[-1], slots.stop)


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


def _not_finite(experiment: Experiment, run: int, stage: int) -> NotFiniteError:
    cell, number = divmod(run, experiment.trials)
    where = experiment.grid.describe(cell)
    return NotFiniteError(
        f"trial {number}{f' of {where}' if where else ''} has an estimate that is not finite, or a "
        f"policy that is no distribution over its legal actions, by stage {stage:,}. Rescale the "
        f"rewards to fit {experiment.dtype}, keep step sizes from 0 to 1, or check the rule."
    )
