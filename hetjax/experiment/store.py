"""Results on disk."""

from pathlib import Path

import xarray as xr

from hetjax.experiment.result import experiment_of
from hetjax.formats.files import atomically
from hetjax.numerics.checks import InputError


def save_result(result: xr.Dataset, path: Path) -> None:
    with atomically(path) as scratch:
        result.to_netcdf(scratch, engine="h5netcdf")


def open_result(path: Path) -> xr.Dataset:
    """Open a result. Its variables are read when they are used."""
    try:
        result = xr.open_dataset(path, engine="h5netcdf", cache=False)
        experiment_of(result)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, ValueError, KeyError, RuntimeError):
        problem = "is damaged, or is not a hetjax result" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}; give a result.nc that hetjax wrote.") from None
    return result
