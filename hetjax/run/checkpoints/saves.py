"""Where a simulation's checkpoints lie: a folder for each slot, and in it one for each group."""

import contextlib
import re
from pathlib import Path
from typing import NamedTuple

from hetjax.experiment.experiment import Experiment
from hetjax.run.checkpoints import checkpoint, locks
from hetjax.run.checkpoints.checkpoint import UnusableCheckpointError
from hetjax.run.pieces import Saved

_GROUP = "hetjax-part-"


class Saves(NamedTuple):
    """Slots are numbered folders. Group 0 is saved in the slot itself, and the others inside it.

    Attributes:
        first: The folder of slot 0.
        has_siblings: Whether the folders `first-1`, `first-2` and so on are slots too.
        discards: Whether a checkpoint that is damaged or foreign is deleted, and not refused.
    """

    first: Path
    has_siblings: bool = False
    discards: bool = False

    def folder(self, slot: int, group: int = 0) -> Path:
        top = self.first.with_name(f"{self.first.name}-{slot}") if slot else self.first
        return top / f"{_GROUP}{group}" if group else top

    def slots(self) -> list[int]:
        """Return the numbers of the slots on the disk. Slot 0 always counts."""
        pattern = re.compile(rf"{re.escape(self.first.name)}-([1-9][0-9]*)")
        beside = self.first.parent.glob("*/") if self.has_siblings else ()
        return [0, *sorted(int(x[1]) for path in beside if (x := pattern.fullmatch(path.name)))]

    def survey(self, number: int, group: Experiment, fingerprint: str) -> list[Saved]:
        """Return a group's checkpoints, to be dealt out. A lone slot needs no dealing."""
        if not self.has_siblings:
            return []
        found = []
        for slot in self.slots():
            try:
                position = checkpoint.peek(self.folder(slot, number), fingerprint)
            except UnusableCheckpointError:
                if not self.discards:
                    raise
                checkpoint.remove(self.folder(slot, number))
                continue
            if position:
                runs, at = position
                left = len(at.batch) * (1 - at.stage / max(1, int(group.recorded_stages[-1])))
                found.append(Saved(slot, runs.start, at.batch.stop, runs.stop, left))
        return found

    def size(self) -> int:
        files = (x for slot in self.slots() for x in self.folder(slot).rglob("hetjax-*"))
        return sum(path.stat().st_size for path in files)

    def remove(self) -> None:
        """Delete the checkpoints' own files, and each folder that this leaves empty."""
        for top in map(self.folder, self.slots()):
            with contextlib.suppress(FileNotFoundError):  # another process has been quicker
                for folder in [*top.glob(f"{_GROUP}*/"), top]:
                    checkpoint.remove(folder)
                    with contextlib.suppress(OSError):
                        (folder / locks.LOCK).unlink(missing_ok=True)
                        folder.rmdir()
