"""Deals runs out among processes. The checkpoints may be from any other number of processes.

Each checkpoint goes to one process that can see it. Runs that are not yet begun even out the work.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple


class Saved(NamedTuple):
    """The runs of one checkpoint, and how far they have come."""

    slot: int  # the number of its folder
    start: int
    begun: int  # its runs before this one are finished, or in progress
    stop: int
    left: float  # the work that remains of the begun runs, counted in runs


class Piece(NamedTuple):
    """Consecutive runs, which one process plays with one checkpoint."""

    start: int
    stop: int
    slot: int
    rank: int

    @property
    def runs(self) -> range:
        return range(self.start, self.stop)


def even(runs: int, rank: int, processes: int) -> range:
    """Return a process's runs, if all start afresh."""
    return range(runs * rank // processes, runs * (rank + 1) // processes)


def deal(runs: int, seen: Sequence[Sequence[Saved]]) -> list[Piece]:
    """Return pieces that hold each run once, in order. `seen` has each process's checkpoints."""
    ranges = [even(runs, rank, len(seen)) for rank in range(len(seen))]
    fresh = [Piece(x.start, x.stop, rank, rank) for rank, x in enumerate(ranges) if x]
    found = {saved for own in seen for saved in own}
    at_home = {_as_it_was(x) for rank, own in enumerate(seen) for x in own if x.slot == rank}
    # The same processes get the same pieces again, so that a summary keeps its last digits.
    is_as_before = set(map(_as_it_was, found)) <= at_home.intersection(fresh)
    return fresh if is_as_before else _deal_anew(runs, found, list(map(set, seen)))


def _as_it_was(saved: Saved) -> Piece:
    return Piece(saved.start, saved.stop, saved.slot, rank=saved.slot)


def _deal_anew(runs: int, found: set[Saved], seen: list[set[Saved]]) -> list[Piece]:
    kept, loads, owners = _without_overlaps(found), [0.0] * len(seen), {}
    for saved in sorted(kept, key=lambda x: -x.left):
        viewers = (rank for rank, own in enumerate(seen) if saved in own)
        owners[saved] = rank = min(viewers, key=lambda x: (loads[x], x != saved.slot))
        loads[rank] += saved.left
    quotas = _quotas(loads, runs - sum(x.begun - x.start for x in kept))

    def take(rank: int, start: int, limit: int, slot: int, begun: int) -> Piece:
        extra = min(limit - begun, max(quotas[rank], int(start == begun)))
        quotas[rank] -= extra
        return Piece(start, begun + extra, slot, rank)

    starts = [*(saved.start for saved in kept), runs]
    pieces = [
        take(owners[x], x.start, limit, x.slot, x.begun)
        for x, limit in zip(kept, starts[1:], strict=True)
    ]
    slots = itertools.filterfalse({x.slot for x in found}.__contains__, itertools.count())
    for start, limit in zip([0, *(piece.stop for piece in pieces)], starts, strict=True):
        while start < limit:
            pieces.append(take(quotas.index(max(quotas)), start, limit, next(slots), start))
            start = pieces[-1].stop
    return sorted(pieces)


def _without_overlaps(found: set[Saved]) -> list[Saved]:
    """Separate disks may hold several checkpoints of one run. Keep the most advanced."""
    kept: list[Saved] = []
    for saved in sorted(found, key=lambda x: (x.start - x.begun + x.left, x)):
        if all(saved.begun <= other.start or other.begun <= saved.start for other in kept):
            kept.append(saved)
    return sorted(kept, key=lambda x: x.start)


def _quotas(loads: Sequence[float], free: int) -> list[int]:
    """Hand out `free` runs, so that the least loaded processes reach one level."""
    sums = itertools.accumulate(sorted(loads))
    level = min((free + total) / count for count, total in enumerate(sums, 1))
    return [max(0, math.ceil(level - load)) for load in loads]
