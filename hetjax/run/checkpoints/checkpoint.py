"""A checkpoint is a folder from which a simulation resumes, on any number of cores or devices.

Records that are final go into a journal. A state file holds the batch in progress, and the
journal's valid length. A save counts only once the state file is replaced, so a save that is cut
short leaves the previous checkpoint whole.
"""

import contextlib
import itertools
import json
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from pathlib import Path

import numpy as np

from hetjax.checks import InputError
from hetjax.formats import files
from hetjax.formats.native import JsonObject, check_version
from hetjax.numerics.arrays import Arrays
from hetjax.run import fingerprints, waiting
from hetjax.run.batches import Bookmark, Start
from hetjax.run.checkpoints.journal import Extent, Journal
from hetjax.run.collectors import Collector, PlayedBy
from hetjax.run.ending import Ending

VERSION = 3
STATE, JOURNAL = "hetjax-state.npz", "hetjax-records.bin"

INTERVAL_SECONDS = 3.0
# A state that is slow to write is written less often: for at most this share of the time.
_MOST_OVERHEAD = 0.2
_DAMAGE = (zipfile.BadZipFile, EOFError, KeyError, ValueError, RuntimeError, zlib.error, OSError)


class UnusableCheckpointError(InputError):
    """A checkpoint is damaged, or is not this simulation's."""


class Checkpoint:
    """The checkpoint of some runs of one experiment. The caller holds the folder's lock."""

    def __init__(
        self, folder: Path, fingerprint: str, runs: range, collector: Collector, ending: Ending
    ) -> None:
        self._folder, self._collector, self._ending = folder, collector, ending
        self._fingerprint, self._runs = fingerprint, [runs.start, runs.stop]
        self.played_by: list[PlayedBy] = []
        self._journal = Journal(folder / JOURNAL, collector.arrays, collector.records)
        self._next_save = time.monotonic() + INTERVAL_SECONDS
        self._writer = futures.ThreadPoolExecutor(1, "hetjax-checkpoint")
        self._writing: futures.Future[None] | None = None

    @property
    def due(self) -> bool:
        if self._writing and not self._writing.done():
            return False
        self.wait()
        return time.monotonic() >= self._next_save

    def restore(self, plays_alike: Callable[[Bookmark, Arrays, bool], bool]) -> Start | None:
        """Fill the collector, and return where the batch in progress resumes.

        After an upgrade, fingerprints cannot be compared. `plays_alike` then replays some runs.
        """
        if not (self._folder / STATE).exists():
            return None
        with _opened(self._folder) as (header, archive):
            is_known, at = self._check_identity(header), _bookmark(header)
            self.played_by = [(name, device) for name, device in header.get("played_by", [])]
            state = _starting_with(archive, "run/")
            self._fill_collector(header, at, _starting_with(archive, "live/"))
            self._ending.held = _starting_with(archive, "held/")
        has_measured = at.batch.start > self._runs[0] or at.recorded == self._collector.records
        if has_measured and header.get("measured_by") != self._ending.code:
            raise UnusableCheckpointError(
                f"the checkpoint in {self._folder} has measures from another version of your "
                "function, or of Python. Put that version back, or use another folder."
            )
        has_same_settings = fingerprints.has_code(header["fingerprint"])  # its JSON was compared
        if not (is_known or plays_alike(at, state, has_same_settings)):
            raise UnusableCheckpointError(
                f"the checkpoint in {self._folder} is from another experiment: playing its trials "
                "again gives other numbers. If your code has not changed, finish it with the "
                "versions of hetjax and JAX that began it. Otherwise use another folder."
            )
        return Start(at, state)

    def save(self, at: Bookmark, state: Arrays, played_by: PlayedBy) -> None:
        """Start to save. Play goes on meanwhile, so the rows that can still change are copied."""
        self.wait()
        if played_by not in self.played_by:
            self.played_by.append(played_by)
        live = _live_rows(self._collector.rows(at.batch), extent := self._extent(at))
        entries = {f"run/{name}": array for name, array in state.items()}
        entries |= {f"live/{name}": x[live] for name, x in self._collector.arrays.items()}
        entries |= {f"held/{name}": x.copy() for name, x in self._ending.held.items()}
        self._writing = self._writer.submit(self._write, at, extent, entries, time.monotonic())

    def wait(self) -> None:
        """Wait until the last save is on the disk, and raise its error if it had one."""
        writing, self._writing = self._writing, None
        if not writing:
            return
        what = f"the disk of {self._folder} to take a checkpoint"
        for seconds in waiting.patiently(lambda: what):
            if futures.wait([writing], seconds).done:
                return writing.result()

    def close(self) -> None:
        with self._writer:
            self.wait()

    def _write(self, at: Bookmark, extent: Extent, entries: Arrays, played_at: float) -> None:
        journal = self._journal.extended(extent)
        began = time.monotonic()
        header = {
            "version": VERSION,
            "fingerprint": self._fingerprint,
            "seal": fingerprints.seal(self._fingerprint),
            "runs": self._runs,
            "batch": [at.batch.start, at.batch.stop],
            "stage": at.stage,
            "recorded": at.recorded,
            "played_by": self.played_by,
            "measured_by": self._ending.code,
            "blocks": journal.regions,
            "checksum": journal.checksum,
        }
        entries = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8), **entries}
        with files.atomically(self._folder / STATE) as scratch:
            np.savez(scratch, **entries)  # type: ignore[arg-type]
        self._journal, seconds = journal, time.monotonic() - began
        self._next_save = played_at + max(INTERVAL_SECONDS, seconds / _MOST_OVERHEAD)

    def _extent(self, at: Bookmark) -> Extent:
        """Return the records that are final."""
        settled = self._collector.rows(at.batch).start
        return Extent(settled, self._collector.own_rows(at.batch), at.recorded)

    def _fill_collector(self, header: JsonObject, at: Bookmark, saved: Arrays) -> None:
        arrays, extent = self._collector.arrays, self._extent(at)
        if header["version"] == 1:  # its journal has only whole rows, and the rest is live
            records, extent = self._collector.records, Extent(extent.settled)
            regions = [(*rows, 0, records) for rows in itertools.pairwise(header["edges"])]
        else:
            regions = header["blocks"]
        live = _live_rows(self._collector.rows(at.batch), extent)
        shapes = {name: (len(live), *x.shape[1:]) for name, x in arrays.items()}
        if shapes != {name: x.shape for name, x in saved.items()}:
            raise _foreign(self._folder)
        for name, array in arrays.items():
            array[live] = saved[name]
        self._journal = self._journal.read(extent, regions, header["checksum"])

    def _check_identity(self, header: JsonObject) -> bool:
        """Refuse another simulation's checkpoint. Return whether this one is surely ours."""
        is_same = header["fingerprint"] == self._fingerprint
        may_be_older = fingerprints.may_be_the_same(
            self._fingerprint, header["fingerprint"], header.get("seal")
        )
        if not (is_same or (may_be_older and header["runs"] == self._runs)):
            raise _foreign(self._folder)
        if header["runs"][0] != self._runs[0] or header["batch"][1] > self._runs[1]:
            raise UnusableCheckpointError(
                f"the checkpoint in {self._folder} holds another process's piece of this "
                "experiment; resume all pieces with hetjax run, or delete it to start afresh."
            )
        return is_same


def peek(folder: Path, fingerprint: str) -> tuple[range, Bookmark] | None:
    """Return the runs that a folder's checkpoint was given, and how far it has come."""
    if not (folder / STATE).exists():
        return None
    with _opened(folder) as (header, _):
        if header["fingerprint"] != fingerprint:
            raise _foreign(folder)
        return range(*header["runs"]), _bookmark(header)


@contextlib.contextmanager
def _opened(folder: Path) -> Iterator[tuple[JsonObject, Mapping[str, np.ndarray]]]:
    """Yield a state file's header and arrays. An error inside the `with` counts as damage."""
    try:
        with np.load(folder / STATE, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            check_version(f"checkpoint in {folder}", header["version"], VERSION)
            yield header, archive
    except (InputError, PermissionError):
        raise
    except (*_DAMAGE, TypeError):
        raise UnusableCheckpointError(
            f"the checkpoint in {folder} is truncated or damaged; "
            "restore it from a copy, or delete it to start afresh."
        ) from None


def _live_rows(rows: range, extent: Extent) -> list[int]:
    """Return the rows that the state file holds: cells that another batch also plays."""
    return [row for row in rows if row not in extent.rows]


def _bookmark(header: JsonObject) -> Bookmark:
    return Bookmark(range(*header["batch"]), header["stage"], header["recorded"])


def _foreign(folder: Path) -> UnusableCheckpointError:
    return UnusableCheckpointError(
        f"the checkpoint in {folder} is from another experiment; "
        "use another folder, or delete it to start afresh."
    )


def _starting_with(archive: Mapping[str, np.ndarray], prefix: str) -> Arrays:
    return {key.removeprefix(prefix): archive[key] for key in archive if key.startswith(prefix)}


def remove(folder: Path) -> None:
    for name in (STATE, JOURNAL, files.scratch_name(STATE)):
        files.remove(folder / name)
