"""Finds the pieces that this process must play, hands them to runners, and gathers the result."""

import functools
import logging
from collections.abc import Callable, Iterator
from typing import Self

import numpy as np
import xarray as xr

from hetjax.experiment.experiment import Experiment
from hetjax.games.storage import stack
from hetjax.numerics import forks
from hetjax.results import provenance
from hetjax.results.dataset import to_dataset
from hetjax.run import collectors, fingerprints, memory, pieces, resolution
from hetjax.run.batches import Bookmark
from hetjax.run.checkpoints import checkpoint, locks
from hetjax.run.checkpoints.saves import Saves
from hetjax.run.collectors import Collected
from hetjax.run.ending import Ending
from hetjax.run.equal_trials import warn_of_equal_trials
from hetjax.run.pieces import Piece, Saved
from hetjax.run.progress import progress_bar
from hetjax.run.ranks.team import Team
from hetjax.run.runner import Runner

_LOG = logging.getLogger("hetjax")

#: For each group of an experiment, the records of each piece that one process has played.
Collection = list[list[Collected]]


def carry_out(
    experiment: Experiment, saves: Saves | None = None, progress: bool | None = None
) -> xr.Dataset:
    """Play a whole experiment in this process, and return its result."""
    with forks.refusing_to_compile(), Dispatcher(experiment, saves=saves) as dispatcher:
        memory.require(experiment, dispatcher.memory_needed)
        return dispatcher.gather(dispatcher.play(progress))


class Dispatcher:
    """Carries an experiment out, with a `Runner` for each of its groups."""

    def __init__(
        self, experiment: Experiment, team: Team | None = None, saves: Saves | None = None
    ) -> None:
        self._experiment, self._team, self._saves = experiment, team or Team(), saves
        games, rank, size = stack(experiment.grid.games), self._team.rank, self._team.size
        is_replayed = bool(saves and provenance.python_code(experiment))
        self._runners = [
            Runner(
                group,
                Ending(experiment, group),
                games,
                pieces.even(group.runs, rank, size),
                is_replayed,
            )
            for group in experiment.groups
        ]
        self.backend = self._runners[0].backend
        resolution.warn_of_tiny_chances(experiment)
        warn_of_equal_trials(experiment)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for runner in self._runners:
            runner.backend.close()

    @functools.cached_property
    def fingerprint(self) -> str:
        return fingerprints.of_experiment(self._experiment, (x.trace() for x in self._runners))

    @property
    def placement(self) -> str:
        """Where this process plays, such as "the CPU (kernel)"."""
        backends = (runner.backend for runner in self._runners)
        return "; ".join(dict.fromkeys(f"the {x.device.upper()} ({x.name})" for x in backends))

    @property
    def why_not_a_gpu(self) -> str:
        return "; ".join(dict.fromkeys(x.why_not_a_gpu for x in self._runners if x.why_not_a_gpu))

    @property
    def memory_needed(self) -> memory.Estimate:
        """The memory of the first process, which ends up with the whole result."""
        is_in_pieces = self._team.size > 1 or bool(self._saves and any(self._saves.slots()))
        copies = 1 + int(is_in_pieces) + int(len(self._runners) > 1)
        working = max(runner.working_bytes for runner in self._runners)
        return memory.estimate(self._experiment, working, copies)

    def play(self, progress: bool | None, notify: Callable[[str], None] = _LOG.info) -> Collection:
        """Play this process's pieces. `notify` gets a line for each piece that is resumed."""
        own = self._deal()
        every = [(number, piece) for number, dealt in enumerate(own) for piece in dealt]
        total, done = sum(len(piece.runs) for _, piece in every), 0
        collection: Collection = [[] for _ in own]

        def overall(share: float) -> float:
            return (done + share * len(piece.runs)) / total

        def on_chunk(share: float) -> None:
            show(overall(share))
            self._team.check()

        def on_resuming(at: Bookmark, share: float) -> None:
            if share < 1 or (number, piece) == every[-1]:
                before = sum(group.runs for group in self._experiment.groups[:number])
                notify(
                    f"Resuming at stage {at.stage:,} of runs {before + at.batch.start + 1:,} to "
                    f"{before + at.batch.stop:,}: {overall(share):.0%} done."
                )

        folders = [self._saves.folder(x.slot, group) for group, x in every] if self._saves else []
        with locks.locked(*folders), progress_bar(progress) as show:
            for number, runner in enumerate(self._runners):
                for piece in own[number]:
                    collection[number].append(self._play(number, piece, on_chunk, on_resuming))
                    done += len(piece.runs)
                runner.backend.close()  # the next runner needs the memory
        return collection

    def hand_in(self, own: Collection) -> None:
        """Send this process's records to the first process, which will `gather` them."""
        self._list(own)
        self._team.send(_arrays(own))

    def gather(self, own: Collection) -> xr.Dataset:
        """In the first process, receive the other processes' records and return the result."""
        experiment, groups, by_rank = self._experiment, self._experiment.groups, [own]
        for rank, listed in enumerate(self._list(own)[1:], 1):
            by_rank.append(list(map(_blanks, groups, listed)))
            self._team.receive(rank, _arrays(by_rank[-1]))
        by_group = [
            sorted((x for own in of_group for x in own), key=lambda x: x.runs.start)
            for of_group in zip(*by_rank, strict=True)
        ]
        combined = list(map(collectors.combine, groups, by_group))
        played_by = [each for own in by_group for piece in own for each in piece.played_by]
        name, device = (", ".join(dict.fromkeys(x)) for x in zip(*played_by, strict=True))
        return to_dataset(experiment, collectors.assemble(experiment, combined), name, device)

    def _deal(self) -> list[list[Piece]]:
        """Return this process's pieces of each group."""
        team, saves, dealt = self._team, self._saves, []
        for number, group in enumerate(self._experiment.groups):
            found = saves.survey(number, group, self.fingerprint) if saves else []
            seen = [[Saved(*x) for x in own] for own in team.collect(found, "to get ready")]
            every = team.announce(seen and pieces.deal(group.runs, seen), "to deal the runs out")
            dealt.append([piece for x in every if (piece := Piece(*x)).rank == team.rank])
        return dealt

    def _play(
        self,
        group: int,
        piece: Piece,
        on_chunk: Callable[[float], None],
        on_resuming: Callable[[Bookmark, float], None],
    ) -> Collected:
        saves, runner = self._saves, self._runners[group]
        if not saves:
            return runner.play(piece.runs, None, on_chunk, on_resuming)
        saving = saves.folder(piece.slot, group), self.fingerprint
        try:
            return runner.play(piece.runs, saving, on_chunk, on_resuming)
        except checkpoint.UnusableCheckpointError:
            if not saves.discards:
                raise
        checkpoint.remove(saving[0])
        return runner.play(piece.runs, saving, on_chunk, on_resuming)

    def _list(self, own: Collection) -> list[list[list[tuple]]]:
        """List each process's pieces for the first process, which allocates their arrays."""
        listed = [[(x.runs.start, x.runs.stop, x.played_by) for x in group] for group in own]
        return self._team.collect(listed, "to finish")


def _blanks(group: Experiment, listed: list[tuple]) -> list[Collected]:
    runs = ((range(start, stop), played_by) for start, stop, played_by in listed)
    return [Collected(x, collectors.for_runs(group, x).arrays, played_by) for x, played_by in runs]


def _arrays(own: Collection) -> Iterator[np.ndarray]:
    return (array for group in own for piece in group for array in piece.arrays.values())
