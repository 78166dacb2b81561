"""A checkpoint's records. Each is appended once, as soon as play can no longer change it."""

import os
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hetjax.formats import files
from hetjax.numerics.arrays import Arrays

_SLICE_BYTES = 2**24


class Journal(NamedTuple):
    """The valid part of the file, from `start` to `stop`: each region's arrays, in C order."""

    path: Path
    start: int = 0
    stop: int = 0
    checksum: int = 0

    def extended(self, regions: Sequence[Arrays]) -> "Journal":
        """Append some regions. The old journal stays valid too."""
        if not regions:
            return self
        checksum = self.checksum
        with files.blaming(self.path), self.path.open("ab") as file:
            file.truncate(self.stop)  # drops the remains of a write that was cut short
            for data in map(np.ndarray.tobytes, _slices(regions)):
                file.write(data)
                checksum = zlib.crc32(data, checksum)
            file.flush()
            os.fsync(file.fileno())
        return self._replace(stop=self.path.stat().st_size, checksum=checksum)


def read(path: Path, start: int, regions: Sequence[Arrays], expected: int) -> Journal:
    """Fill the regions from a file. Raise `ValueError` if the file is short or damaged."""
    checksum, stop = 0, start
    if regions:
        with path.open("rb") as file:
            file.seek(start)
            for some in _slices(regions):
                data = file.read(some.nbytes)
                some[...] = np.frombuffer(data, some.dtype).reshape(some.shape)
                checksum, stop = zlib.crc32(data, checksum), stop + len(data)
    if checksum != expected:
        raise ValueError
    return Journal(path, start, stop, checksum)


def _slices(regions: Iterable[Arrays]) -> Iterator[np.ndarray]:
    for whole in (array for region in regions for array in region.values()):
        yield from np.array_split(whole, min(len(whole), whole.nbytes // _SLICE_BYTES) + 1)
