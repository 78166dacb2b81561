"""Carries an experiment out: has its tasks played, saves checkpoints, and makes the result."""

import contextlib
import functools
import logging
from collections.abc import Callable, Generator
from typing import Self

import xarray as xr

from hetjax.backend import Backend
from hetjax.experiment.experiment import Experiment
from hetjax.numerics import forks
from hetjax.results import provenance
from hetjax.results.dataset import to_dataset
from hetjax.run import collectors, memory, resolution, starting
from hetjax.run.checkpoints import locks
from hetjax.run.checkpoints.checkpoint import Checkpoint
from hetjax.run.checkpoints.saves import Saves
from hetjax.run.equal_trials import warn_of_equal_trials
from hetjax.run.interrupts import Interrupts, LostError
from hetjax.run.job import Job
from hetjax.run.ledger import Ledger
from hetjax.run.player import Player
from hetjax.run.progress import progress_bar
from hetjax.run.workers.pool import Pool

_LOG = logging.getLogger("hetjax")


def carry_out(
    experiment: Experiment,
    saves: Saves | None = None,
    progress: bool | None = None,
    pool: Pool | None = None,
) -> xr.Dataset:
    with forks.refusing_to_compile(), Dispatcher(experiment, saves, pool) as dispatcher:
        memory.require(experiment, dispatcher.memory_needed)
        return dispatcher.gather(dispatcher.play(progress))


class Dispatcher:
    """The tasks go to a `pool` of workers. Without one, this process plays them itself."""

    def __init__(
        self, experiment: Experiment, saves: Saves | None = None, pool: Pool | None = None
    ) -> None:
        self._experiment, self._saves, self._pool = experiment, saves, pool
        self.job = job = Job(experiment, bool(saves and provenance.python_code(experiment)))
        # Making a back end finds most faults early. But only the workers may have a GPU.
        self.backends: list[Backend] = []
        if not (pool and experiment.device == "gpu"):
            self.backends = [job.backend(i, group.runs) for i, group in enumerate(job.groups)]
        resolution.warn_of_tiny_chances(experiment)
        warn_of_equal_trials(experiment)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for backend in self.backends:
            backend.close()

    @property
    def placement(self) -> str:
        """Where the tasks are played, such as "the CPU (kernel)"."""
        if self._pool:
            return self._pool.name
        return "; ".join(dict.fromkeys(f"the {x.device.upper()} ({x.name})" for x in self.backends))

    @property
    def why_not_a_gpu(self) -> str:
        reasons = (self.job.device(group.runs).reason for group in self.job.groups)
        return "; ".join(dict.fromkeys(filter(None, reasons)))

    @property
    def memory_needed(self) -> memory.Estimate:
        working = (
            x.working_bytes(y) for x, y in zip(self.job.endings, self.backends, strict=False)
        )
        copies = 1 + int(len(self.job.groups) > 1)
        return memory.estimate(self._experiment, max(working, default=0), copies)

    def play(self, progress: bool | None, notify: Callable[[str], None] = _LOG.info) -> Ledger:
        """Play every task. `notify` gets a line if a checkpoint is resumed."""
        with contextlib.ExitStack() as stack:
            saved = None
            if self._saves:
                stack.enter_context(locks.locked(self._saves.folder))
                saved = stack.enter_context(Checkpoint(self._saves, self.job))
            ledger = saved.ledger if saved else Ledger(self._experiment)
            if ledger.share_done() or ledger.loose or any(x.at.batch for x in ledger.tasks):
                notify(self._resuming(ledger))
            show = stack.enter_context(progress_bar(progress))
            interrupts = stack.enter_context(Interrupts())
            pauses = stack.enter_context(contextlib.closing(self._pauses(ledger)))
            try:
                for player in pauses:
                    show(ledger.share_done(player.task._replace(at=player.at) if player else None))
                    if saved:
                        _save_if_needed(saved, player, interrupts)
            except LostError:
                if saved:
                    saved.save()
                raise
        return ledger

    def gather(self, ledger: Ledger) -> xr.Dataset:
        # A checkpoint of version 1 does not say what played it.
        played_by = ledger.played_by or [(x.name, x.device) for x in self.backends]
        name, device = (", ".join(dict.fromkeys(x)) for x in zip(*played_by, strict=True))
        arrays = collectors.assemble(self._experiment, ledger.whole)
        return to_dataset(self._experiment, arrays, name, device)

    def _pauses(self, ledger: Ledger) -> Generator[Player | None, None, None]:
        """Play, and yield several times a second. Yield any player that has more to report."""
        if self._pool:
            yield from self._pool.play(self.job, ledger)
            return
        for task in ledger.tasks:
            handing = functools.partial(starting.handed, self.job.groups[task.group])
            backend = self.backends[task.group]
            player = Player(self.job, task, backend, ledger.collector_for(task), handing)
            yield from (player for _ in player if not player.is_finished)
            ledger.enter(task, player.report())
            if all(other.group != task.group for other in ledger.tasks):
                backend.close()  # the next group needs the memory
            yield None

    def _resuming(self, ledger: Ledger) -> str:
        runs, stage = range(self._experiment.runs), self._experiment.stages
        if ledger.tasks:
            task = ledger.tasks[0]
            before = sum(group.runs for group in ledger.groups[: task.group])
            own, stage = task.at.batch or task.unbegun, task.at.stage
            runs = range(before + own.start, before + own.stop)
        return (
            f"Resuming at stage {stage:,} of runs {runs.start + 1:,} to {runs.stop:,}: "
            f"{ledger.share_done():.0%} done."
        )


def _save_if_needed(saved: Checkpoint, player: Player | None, interrupts: Interrupts) -> None:
    is_ending = interrupts.pending is not None or not saved.ledger.tasks
    if saved.due or is_ending:
        if player:
            saved.ledger.enter(player.task, player.report())
        saved.save()
    if is_ending:
        saved.wait()
        interrupts.release()
    interrupts.hold()  # not before the first chunk: compiling is slow, and saves nothing
