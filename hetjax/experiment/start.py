"""Where an experiment's agents start from, if they go on from earlier results."""

import dataclasses
import hashlib
import json
from collections.abc import Sequence
from typing import NamedTuple

from hetjax.formats.native import JsonObject
from hetjax.handover import Layout, Rows


class Memories(NamedTuple):
    """An earlier result's `memory`, arranged by the new experiment's cells and trials."""

    rows: Rows  # [the sweep's axes..., trial, word]; it may repeat rows without copying them
    layouts: dict[int, Layout]  # by their numbers


@dataclasses.dataclass(frozen=True, eq=False)
class Start:
    """The argument `start` of `simulate`. A result stores all of it but the `memories`.

    Attributes:
        seats: For each agent, the position of its source; None if the agent starts fresh.
        sources: What is known of each earlier result. `run/starting.py` writes these.
        resets_clocks: Whether the counts of stages and visits start again at 0.
        memories: One for each source. Empty in an experiment that was read from a result.
    """

    seats: Sequence[int | None]
    sources: Sequence[JsonObject]
    resets_clocks: bool
    memories: Sequence[Memories] = ()

    @property
    def is_whole(self) -> bool:
        """Whether all agents of a trial go on from one earlier trial."""
        return set(self.seats) == {0}

    @property
    def has_own_clocks(self) -> bool:
        return not (self.is_whole or self.resets_clocks)

    @property
    def generation(self) -> int:
        """The length of the longest chain of simulations that led to this one."""
        return 1 + max(source["generation"] for source in self.sources)

    @property
    def stored(self) -> JsonObject:
        return {"seats": self.seats, "sources": self.sources, "resets_clocks": self.resets_clocks}

    @property
    def lineage(self) -> str:
        """A text that is equal for starts that differ only in their seeds, cells or trials."""
        kinds = [source["kind"] for source in self.sources]
        return json.dumps([list(self.seats), kinds, self.resets_clocks])

    def seed_after(self, seed: int) -> int:
        """Return a seed for new random numbers, which no earlier simulation in the chain used."""
        return int.from_bytes(hashlib.sha256(f"{seed} {self.generation}".encode()).digest()[:8])
