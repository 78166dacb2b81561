"""Where a checkpoint's files lie, and how its state file is opened."""

import contextlib
import json
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hetjax.checks import InputError
from hetjax.formats import files
from hetjax.formats.native import JsonObject, check_version
from hetjax.run.checkpoints import locks

VERSION = 4
STATE, JOURNAL = "hetjax-state.npz", "hetjax-records.bin"

_GROUP = "hetjax-part-"
_DAMAGE = (zipfile.BadZipFile, EOFError, LookupError, ValueError, RuntimeError, zlib.error, OSError)


class UnusableCheckpointError(InputError):
    """A checkpoint is damaged, or is not this simulation's."""

    def __init__(self, folder: Path, fault: str) -> None:
        super().__init__(f"the checkpoint in {folder} {fault}")
        self.folder = folder

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return InputError, self.args  # so that it can leave a pool's process


class Saves(NamedTuple):
    """A checkpoint's folder.

    Up to version 3, each process had a folder, with a folder inside for each further group.

    Attributes:
        has_siblings: Whether `folder-1`, `folder-2` and so on are such folders of other processes.
        discards: Whether a checkpoint that is damaged or foreign is deleted, and not refused.
    """

    folder: Path
    has_siblings: bool = False
    discards: bool = False

    def siblings(self) -> list[Path]:
        pattern = re.compile(rf"{re.escape(self.folder.name)}-[1-9][0-9]*")
        beside = self.folder.parent.glob("*/") if self.has_siblings else ()
        return sorted(path for path in beside if pattern.fullmatch(path.name))

    def found(self, groups: int) -> Iterator[tuple[int, Path]]:
        """Yield each folder that has a state file, after the group that it would be for."""
        for top in (self.folder, *self.siblings()):
            folders = (top / f"{_GROUP}{group}" if group else top for group in range(groups))
            yield from ((i, x) for i, x in enumerate(folders) if (x / STATE).exists())

    def size(self) -> int:
        found = (x for top in (self.folder, *self.siblings()) for x in top.rglob("hetjax-*"))
        return sum(path.stat().st_size for path in found)

    def remove(self) -> None:
        """Delete the checkpoint's own files, and each folder that this leaves empty."""
        for top in (self.folder, *self.siblings()):
            for folder in [*top.glob(f"{_GROUP}*/"), top]:
                discard(folder)
                with contextlib.suppress(OSError):
                    (folder / locks.LOCK).unlink(missing_ok=True)
                    folder.rmdir()


def discard(folder: Path) -> None:
    for name in (STATE, JOURNAL, files.scratch_name(STATE)):
        files.remove(folder / name)


def foreign(folder: Path) -> UnusableCheckpointError:
    return UnusableCheckpointError(
        folder, "is from another experiment; use another folder, or delete it to start afresh."
    )


@contextlib.contextmanager
def opened(folder: Path) -> Iterator[tuple[JsonObject, Mapping[str, np.ndarray]]]:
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
            folder, "is truncated or damaged; restore it from a copy, or delete it to start afresh."
        ) from None
