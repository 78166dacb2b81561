"""One process's part in an experiment: its pieces are dealt, played, and gathered in the first."""

import functools
import logging
from collections.abc import Callable, Iterator
from typing import Self

import numpy as np
import xarray as xr

from hetjax.experiment.experiment import Experiment
from hetjax.games.storage import stack
from hetjax.results.dataset import to_dataset
from hetjax.run import checkpoint, collectors, fingerprints, locks, memory, pieces, resolution
from hetjax.run.batches import Bookmark
from hetjax.run.cluster.team import Team
from hetjax.run.collectors import Share
from hetjax.run.pieces import Piece, Saved
from hetjax.run.progress import progress_bar
from hetjax.run.runner import Player
from hetjax.run.saves import Saves

_LOG = logging.getLogger("hetjax")

#: For each of an experiment's parts, what has been collected of it.
Shares = list[list[Share]]


class Simulation:
    """It has a `Player` for each part of the experiment: each structure of the agents."""

    def __init__(
        self, experiment: Experiment, team: Team | None = None, saves: Saves | None = None
    ) -> None:
        self._experiment, self._team, self._saves = experiment, team or Team(), saves
        games = stack(experiment.grid.games)
        self._players: list[Player] = []
        for part in experiment.parts:
            own = pieces.share(part.runs, self._team.rank, self._team.size)
            self._players.append(Player(part, games, own))
        self.backend = self._players[0].backend
        resolution.warn_of_tiny_chances(experiment)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for player in self._players:
            player.backend.close()

    @functools.cached_property
    def fingerprint(self) -> str:
        return fingerprints.of_experiment(self._experiment, (x.trace() for x in self._players))

    @property
    def placement(self) -> str:
        """Where this process plays, in words."""
        return "; ".join(dict.fromkeys(player.placement for player in self._players))

    @property
    def why_not_a_gpu(self) -> str:
        return "; ".join(dict.fromkeys(x.why_not_a_gpu for x in self._players if x.why_not_a_gpu))

    @property
    def memory_needed(self) -> memory.Estimate:
        """What the first process needs, since it ends up with the whole result."""
        is_in_pieces = self._team.size > 1 or bool(self._saves and any(self._saves.slots()))
        copies = 1 + is_in_pieces + (len(self._players) > 1)
        working = max(player.backend.working_bytes for player in self._players)
        return memory.estimate(self._experiment, working, copies)

    def play(self, progress: bool | None, notify: Callable[[str], None] = _LOG.info) -> Shares:
        """Play this process's pieces. `notify` is told where any is resumed."""
        own = self._deal()
        every = [(number, piece) for number, dealt in enumerate(own) for piece in dealt]
        total, done = sum(len(piece.runs) for _, piece in every), 0
        shares: Shares = [[] for _ in own]

        def overall(share: float) -> float:
            return (done + share * len(piece.runs)) / total

        def on_chunk(share: float) -> None:
            show(overall(share))
            self._team.check()

        def on_resuming(at: Bookmark, share: float) -> None:
            if share < 1 or (number, piece) == every[-1]:
                before = sum(part.runs for part in self._experiment.parts[:number])
                notify(
                    f"Resuming at stage {at.stage:,} of runs {before + at.batch.start + 1:,} to "
                    f"{before + at.batch.stop:,}: {overall(share):.0%} done."
                )

        folders = [self._saves.folder(x.slot, part) for part, x in every] if self._saves else []
        with locks.locked(*folders), progress_bar(progress) as show:
            for number, player in enumerate(self._players):
                for piece in own[number]:
                    shares[number].append(self._play(number, piece, on_chunk, on_resuming))
                    done += len(piece.runs)
                player.backend.close()  # the next player needs the memory
        return shares

    def hand_in(self, own: Shares) -> None:
        """Send what was played to the first process, which will `gather` it."""
        self._list(own)
        self._team.send(_arrays(own))

    def gather(self, own: Shares) -> xr.Dataset:
        """Return the result, in the first process, from its own shares and the others'."""
        experiment, parts, by_rank = self._experiment, self._experiment.parts, [own]
        for rank, listed in enumerate(self._list(own)[1:], 1):
            by_rank.append([[_blank(x, *z) for z in y] for x, y in zip(parts, listed, strict=True)])
            self._team.receive(rank, _arrays(by_rank[-1]))
        shares = [
            sorted((x for own in of_part for x in own), key=lambda x: x.runs.start)
            for of_part in zip(*by_rank, strict=True)
        ]
        combined = list(map(collectors.combine, parts, shares))
        played_by = [each for own in shares for share in own for each in share.played_by]
        name, device = (", ".join(dict.fromkeys(x)) for x in zip(*played_by, strict=True))
        return to_dataset(experiment, collectors.assemble(experiment, combined), name, device)

    def _deal(self) -> list[list[Piece]]:
        """Return this process's pieces of each part."""
        team, saves, dealt = self._team, self._saves, []
        for number, part in enumerate(self._experiment.parts):
            found = saves.survey(number, part, self.fingerprint) if saves else []
            seen = [[Saved(*x) for x in own] for own in team.collect(found, "to get ready")]
            every = team.announce(seen and pieces.deal(part.runs, seen), "to deal the runs out")
            dealt.append([piece for x in every if (piece := Piece(*x)).rank == team.rank])
        return dealt

    def _play(
        self,
        number: int,
        piece: Piece,
        on_chunk: Callable[[float], None],
        on_resuming: Callable[[Bookmark, float], None],
    ) -> Share:
        saves, player = self._saves, self._players[number]
        if not saves:
            return player.play(piece.runs, None, on_chunk, on_resuming)
        saving = saves.folder(piece.slot, number), self.fingerprint
        try:
            return player.play(piece.runs, saving, on_chunk, on_resuming)
        except checkpoint.UnusableCheckpointError:
            if not saves.discards:
                raise
        checkpoint.remove(saving[0])
        return player.play(piece.runs, saving, on_chunk, on_resuming)

    def _list(self, own: Shares) -> list[list[list[tuple]]]:
        """Return, in the first process, the arguments of `_blank` for every process's shares."""
        listed = [[(x.runs.start, x.runs.stop, x.played_by) for x in shares] for shares in own]
        return self._team.collect(listed, "to finish")


def _blank(part: Experiment, start: int, stop: int, played_by: list[collectors.PlayedBy]) -> Share:
    runs = range(start, stop)
    return Share(runs, collectors.for_runs(part, runs).arrays, played_by)


def _arrays(shares: Shares) -> Iterator[np.ndarray]:
    return (array for own in shares for share in own for array in share.arrays.values())
