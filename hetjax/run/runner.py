"""Plays the runs of one group: traces the rules, picks a back end, and saves checkpoints."""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path

from hetjax.backend import Backend
from hetjax.engine import debugger, devices
from hetjax.engine.engine import Engine
from hetjax.engine.traces import trace
from hetjax.experiment.experiment import Experiment
from hetjax.games.game import AnyGame
from hetjax.numerics import forks
from hetjax.reference.loop import Reference
from hetjax.run import batches, collectors
from hetjax.run.batches import Bookmark
from hetjax.run.checkpoints import locks, replay
from hetjax.run.checkpoints.checkpoint import Checkpoint
from hetjax.run.collectors import Collected, PlayedBy
from hetjax.run.ending import Ending
from hetjax.run.interrupts import Interrupts
from hetjax.run.ranks.team import TeamError
from hetjax.run.thinning import Thinning

_SAMPLED_RUNS = 61  # a prime, so that the sample does not follow one axis of the sweep


class Runner:
    """A new runner traces the rules at once, and compiles them when it first plays.

    `runs` is an estimate of the runs that it will play, from which it chooses a back end.
    `is_replayed` says whether its checkpoints may have to be recognised by a replay.
    """

    def __init__(
        self, experiment: Experiment, ending: Ending, games: AnyGame, runs: range, is_replayed: bool
    ) -> None:
        self.experiment, self.ending = experiment, ending
        sample = experiment.batch(runs[:: len(runs) // _SAMPLED_RUNS + 1] or range(1))
        wanted, dtype = experiment.wanted, experiment.dtype
        self.trace = functools.cache(lambda: trace(games, sample, wanted, dtype, is_replayed))
        asked = experiment.device, experiment.backend
        job = devices.Job(*asked, len(runs), experiment.stages, bool(experiment.until))
        device, self.why_not_a_gpu = devices.choose(job)
        backend: Backend
        if experiment.backend == "numpy":
            self.trace()  # only to refuse tables of the wrong shape
            backend = Reference(games, sample.agents, wanted)
        elif debugger.is_wanted():
            backend = debugger.Debugger(games, wanted, dtype, device)
        else:
            backend = Engine(self.trace(), games, sample, len(runs) or 1, job.backend, device)
        if (backend.name, backend.device) not in (("kernel", "cpu"), ("numpy", "cpu")):
            forks.refuse_xla()
        self.backend: Backend = Thinning(backend) if experiment.until else backend

    def play(
        self,
        runs: range,
        saving: tuple[Path, str] | None,
        on_chunk: Callable[[float], None],  # both callbacks get the share that is done
        on_resuming: Callable[[Bookmark, float], None],
    ) -> Collected:
        """Play one piece. `saving` has its checkpoint's folder and fingerprint."""
        experiment, backend = self.experiment, self.backend
        collector, self.ending.held = collectors.for_runs(experiment, runs), {}
        with contextlib.ExitStack() as held:
            saved, resumed = None, None
            if saving:
                saved = Checkpoint(*saving, runs, collector, self.ending)
                held.callback(saved.close)
                judge = functools.partial(replay.plays_alike, experiment, backend, collector, runs)
                if resumed := saved.restore(judge):
                    on_resuming(resumed.at, batches.share_done(experiment, runs, resumed.at))
            interrupts = held.enter_context(Interrupts())
            played_by = dict.fromkeys(saved.played_by if saved else ())
            for at in batches.play(experiment, backend, collector, runs, resumed, self.ending):
                played_by[self._played_by] = None
                if saved:
                    is_last = at.batch.stop == runs.stop
                    is_finished = is_last and at.recorded == experiment.record_count
                    self._save_if_needed(saved, at, is_finished, interrupts)
                try:
                    on_chunk(batches.share_done(experiment, runs, at))
                except TeamError:
                    if saved:
                        self._save(saved, at)
                        saved.wait()
                    raise
        return Collected(runs, collector.arrays, list(played_by) or [self._played_by])

    @property
    def working_bytes(self) -> int:
        runs = min(self.ending.batch_size(self.backend), self.experiment.runs)
        return self.backend.working_bytes + 3 * runs * self.ending.bytes_per_run  # measures copy

    @property
    def _played_by(self) -> PlayedBy:
        return self.backend.name, self.backend.device

    def _save_if_needed(
        self, saved: Checkpoint, at: Bookmark, is_finished: bool, interrupts: Interrupts
    ) -> None:
        is_ending = is_finished or interrupts.pending is not None
        if saved.due or is_ending:
            self._save(saved, at)
        if is_ending:
            saved.wait()
            interrupts.release()
        interrupts.hold()  # not before the first chunk: compiling is slow, and saves nothing

    def _save(self, saved: Checkpoint, at: Bookmark) -> None:
        locks.check_leases()
        saved.save(at, self.backend.snapshot(), self._played_by)
