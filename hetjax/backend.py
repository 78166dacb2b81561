"""What a back end is given, and what it must do. `engine/` is one, and `reference/` the other."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from hetjax.numerics.arrays import Arrays, Flags
from hetjax.numerics.cohorts import ByAgent


class Batch(NamedTuple):
    """Runs that are played together. Every array has them on its first axis."""

    game: NDArray[np.int32]  # which of the experiment's games
    settings: Arrays  # of that game, such as its discount
    agents: ByAgent
    trial: NDArray[np.uint32]


#: The sizes of an array's dimensions, by their names.
Sizes = dict[str, int]

#: Recorded under `until`: `[2]`, the stages that a run has played, and 1 if it has stopped.
STOP = "stopped_at"
#: In a summary under `until`: 1 if a run has stopped. Its mean is the share that stopped.
STOPPED = "stopped"


#: The fault of a run in which a policy was no distribution, or an estimate is not finite.
NOT_FINITE = -1

#: What runs take over from an earlier simulation. For each of `handover`'s names: the arrays,
#: `[run, ...]`, and which runs take theirs.
Handed = dict[str, tuple[np.ndarray, Flags]]


class Wanted(NamedTuple):
    """What an experiment asks of every run, beside playing."""

    keep: tuple[str, ...]
    tables: dict[str, Sizes]  # the rules' own tables in `keep`, with one agent's sizes
    patience: int | None = None  # the `n` of `Stable`
    keeps_memory: bool = False  # whether the whole state is stored at the end
    is_continued: bool = False  # whether runs are handed a state to begin with
    has_own_clocks: bool = False  # whether each agent counts the visits and stages for itself

    def keeps(self, name: str) -> bool:
        """Tell whether hetjax's own variable of this name is kept, and not a rule's table."""
        return name in self.keep and name not in self.tables


class Played(NamedTuple):
    """The records of one shard in one chunk."""

    runs: slice  # of the batch
    records: Arrays  # each kept variable, and any `STOP`, [run, record, ...]
    fault: np.ndarray  # [run]: 0, or `NOT_FINITE`, or a number that the game can explain


class Backend(Protocol):
    """Holds one batch at a time, and advances its runs together."""

    name: str
    device: str
    batch_size: int  # the most runs in a batch
    records_per_chunk: int  # the most spans that `advance` takes
    working_bytes: int

    def load(
        self, batch: Batch, seed: int, saved: Arrays | None = None, handed: Handed | None = None
    ) -> None:
        """Start a batch at its first stage, with what it is `handed`; or resume a `snapshot`."""

    def advance(self, spans: Sequence[int], is_recorded: bool = True) -> Iterator[Played]:
        """Play each span of stages in turn, and record after each. Runs come in order.

        If nothing `is_recorded`, the records may have only `STOP`.
        """

    def snapshot(self) -> Arrays:
        """Return the batch's state by run, in a form that does not depend on the machine."""

    def by_name(self, snapshot: Arrays) -> Arrays:
        """Return a snapshot under `handover`'s names, which do not depend on the back end."""

    def close(self) -> None: ...
