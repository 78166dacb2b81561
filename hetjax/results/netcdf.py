"""Results on disk."""

import io
import os
import warnings
from pathlib import Path
from typing import Any

import xarray as xr

from hetjax.checks import InputError
from hetjax.formats.files import atomically
from hetjax.results import marks
from hetjax.results.dataset import experiment_of
from hetjax.results.doubts import first_doubt
from hetjax.results.recognition import checked_cells


class _QuietFile(io.FileIO):
    """Keeps the disk's first error for later: HDF5 can crash the process if a write fails."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


def save_result(result: xr.Dataset, path: Path) -> None:
    with atomically(path) as scratch, _QuietFile(scratch, "w+") as file:
        try:
            result.to_netcdf(file, engine="h5netcdf")
        finally:
            if file.error:
                raise file.error


def open_result(path: Path) -> xr.Dataset:
    """Open a result. Its variables are read when they are used."""
    try:
        result = _open(path)
        experiment_of(result)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, ValueError, TypeError, LookupError, RuntimeError):
        problem = "is damaged, or is not a hetjax result" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}; give a result.nc that hetjax wrote.") from None
    return result


def _open(path: Path) -> xr.Dataset:
    with path.open("rb") as file:  # some versions of xarray write netCDF-3 unless told not to
        if file.read(3) == b"CDF":
            return xr.open_dataset(path, engine="scipy", cache=False)
    try:
        return xr.open_dataset(path, engine="h5netcdf", cache=False)
    except OSError:
        # Some file systems have no locks. Locking is tried first all the same, since HDF5 refuses
        # a file that this process already has open in the other way.
        return xr.open_dataset(path, engine="h5netcdf", cache=False, driver_kwds={"locking": False})


def as_result(result: xr.Dataset | str | os.PathLike[str]) -> xr.Dataset:
    """Check a user's result, which may be a file's path, and return it ready for analysis."""
    if isinstance(result, str | os.PathLike):
        with open_result(Path(result)) as opened:
            result = opened.load()
    if doubt := first_doubt(result, checked_cells(result)):
        warnings.warn(doubt, stacklevel=3)
    return marks.attached(result)
