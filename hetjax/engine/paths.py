"""What the engine asks of a path: a way to play the traces, for many runs."""

from collections.abc import Sequence
from typing import Protocol

import jax
import numpy as np

#: The leaves of some games, runs or states.
Leaves = list[np.ndarray]
OnDevice = list[jax.Array]

_NARROWING = 4  # each new width of a block compiles anew


class Shard(Protocol):
    """Some runs in progress. One thread at a time works on them."""

    def advance(self, spans: Sequence[int], is_recorded: bool = True) -> Leaves:
        """Play each span of stages in turn. Return what `observe` gave, each `[run, span, ...]`.

        If nothing `is_recorded`, the kept variables may be left out. They come first.
        """

    def state(self) -> Leaves: ...


class Path(Protocol):
    """The kernel or `vmap`. It is always given a whole number of blocks of runs."""

    @property
    def block(self) -> int:
        """How many runs are played side by side."""

    @property
    def shard_bytes(self) -> int:
        """The memory that a shard needs beside its runs' own."""

    def fit(self, runs_per_thread: int) -> None:
        """Resize the block for this many runs, if that is worth a new compilation."""

    def prepare(self, runs: Leaves) -> None:
        """Compile what these runs need."""

    def start(self, number: int, runs: Leaves, origin: Leaves, saved: Leaves | None) -> Shard:
        """Start shard `number` from a saved state, or from each run's further inputs of `start`."""


def narrowed(block: int, runs: int) -> int:
    """Return the block size for `fit`, on a path that compiles for each size."""
    while block >= _NARROWING * runs:
        block //= _NARROWING
    return block
