"""Carries out an experiment: checks that it fits, plays it, saves as it goes, and gathers it."""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path

import xarray as xr

from hetjax.experiment.experiment import Experiment
from hetjax.formats import files
from hetjax.results import provenance
from hetjax.results.dataset import to_dataset
from hetjax.run import batches, collectors, memory, replay
from hetjax.run.batches import Backend
from hetjax.run.checkpoint import Checkpoint
from hetjax.run.cluster import Team
from hetjax.run.interrupts import Interrupts
from hetjax.run.progress import progress_bar

ALONE = Team()


def prepared(experiment: Experiment, team: Team = ALONE) -> contextlib.closing[Backend]:
    """Return the back end for this process's share of the runs, as a context."""
    return contextlib.closing(batches.open_backend(experiment, team.share(experiment.runs)))


def estimate(experiment: Experiment, backend: Backend, team: Team = ALONE) -> memory.Estimate:
    """Return the memory that the first process, which ends up with the whole result, needs."""
    return memory.estimate(experiment, backend.working_bytes, 1 if team.size == 1 else 2)


def play(
    experiment: Experiment,
    backend: Backend,
    folder: Path | None = None,
    progress: bool | None = None,
    team: Team = ALONE,
    notify: Callable[[str], None] = lambda message: None,
) -> collectors.Arrays:
    """Play this process's share of the runs, with checkpoints if there is a `folder` for them."""
    runs = team.share(experiment.runs)
    collector = collectors.collector(experiment, runs)
    if not runs:
        return collector.arrays
    with contextlib.ExitStack() as stack:
        saved, resumed = None, None
        if folder is not None:
            stack.enter_context(files.locked(folder))
            saved = Checkpoint(folder, provenance.fingerprint(experiment), runs, collector)
            stack.callback(saved.close)
            judge = functools.partial(replay.plays_alike, experiment, backend, collector, runs)
            if resumed := saved.restore(judge):
                notify(_resuming(experiment, runs, resumed[0]))
        report = stack.enter_context(progress_bar(progress))
        interrupts = stack.enter_context(Interrupts())
        for at in batches.drive(experiment, backend, collector, runs, resumed):
            report(batches.share_done(experiment, runs, at))
            if saved is None:
                continue
            finished = at.batch.stop == runs.stop and at.recorded == experiment.record_count
            stopping = interrupts.pending is not None
            if saved.due or stopping or finished:
                saved.save(at, backend.snapshot())
            if stopping or finished:
                saved.wait()
                interrupts.release()
            interrupts.hold()  # not before the first chunk: compiling is slow, and saves nothing
    return collector.arrays


def gather(
    experiment: Experiment, backend: Backend, own: collectors.Arrays, team: Team = ALONE
) -> xr.Dataset:
    """Return the result, in the first process, from its own records and those the others send."""
    shares = [(team.share(experiment.runs), own)]
    for rank in range(1, team.size):
        runs = team.share(experiment.runs, rank)
        shares.append((runs, team.receive(rank, collectors.collector(experiment, runs).arrays)))
    return to_dataset(
        experiment, collectors.combine(experiment, shares), backend.name, backend.device
    )


def _resuming(experiment: Experiment, runs: range, at: batches.Position) -> str:
    return (
        f"Resuming at stage {at.stage:,} of runs {at.batch.start + 1:,} to {at.batch.stop:,}: "
        f"{batches.share_done(experiment, runs, at):.0%} done."
    )
