"""A checkpoint's records. Each is appended once, as soon as play can no longer change it."""

import itertools
import os
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hetjax.formats import files
from hetjax.numerics.arrays import Arrays

_SLICE_BYTES = 2**24

#: A start and a stop among the rows of a collector's arrays, and then among their records.
Region = Sequence[int]


class Extent(NamedTuple):
    """All records of the rows before `settled`, and the first `recorded` of `rows`."""

    settled: int = 0
    rows: range = range(0)
    recorded: int = 0

    def records_of(self, row: int, every: int) -> int:
        if row < self.settled:
            return every
        return self.recorded if row in self.rows else 0


class Journal(NamedTuple):
    """The valid contents of the file: for each region, a slice of each array, in C order.

    An array with fewer than `records` has the last ones.
    """

    path: Path
    arrays: Arrays
    records: int
    extent: Extent = Extent()
    regions: tuple[Region, ...] = ()
    length: int = 0
    checksum: int = 0

    def extended(self, extent: Extent) -> "Journal":
        """Append the records that the file lacks. The old journal stays valid too."""
        if not (regions := tuple(self._lacking(extent))):
            return self
        checksum = self.checksum
        with files.blaming(self.path), self.path.open("ab") as file:
            file.truncate(self.length)  # drops the remains of a write that was cut short
            for some in map(np.ascontiguousarray, self._slices(regions)):
                file.write(some.data)
                checksum = zlib.crc32(some.data, checksum)
            file.flush()
            os.fsync(file.fileno())
        length = self.path.stat().st_size
        return Journal(*self[:3], extent, self.regions + regions, length, checksum)

    def read(self, extent: Extent, regions: Sequence[Region], expected: int) -> "Journal":
        """Fill the arrays from the file. Raises `ValueError` if that is short or damaged."""
        checksum = length = 0
        if regions:
            with self.path.open("rb") as file:
                for some in self._slices(regions):
                    data = file.read(some.nbytes)
                    some[...] = np.frombuffer(data, some.dtype).reshape(some.shape)
                    checksum, length = zlib.crc32(data, checksum), length + len(data)
        if checksum != expected:
            raise ValueError
        return Journal(*self[:3], extent, tuple(regions), length, checksum)

    def _lacking(self, extent: Extent) -> Iterator[Region]:
        both = self.extent, extent
        edges = {edge for x in both for edge in (x.settled, x.rows.start, x.rows.stop)}
        for start, stop in itertools.pairwise(sorted(edges)):
            held, wanted = (x.records_of(start, self.records) for x in both)
            if held < wanted:
                yield start, stop, held, wanted

    def _slices(self, regions: Sequence[Region]) -> Iterator[np.ndarray]:
        for (start, stop, first, last), array in itertools.product(regions, self.arrays.values()):
            lacking = self.records - array.shape[1]
            whole = array[start:stop, max(0, first - lacking) : max(0, last - lacking)]
            yield from np.array_split(whole, min(len(whole), whole.nbytes // _SLICE_BYTES) + 1)
