"""Finds the earlier results that a config starts from."""

from collections.abc import Callable
from pathlib import Path

import xarray as xr

from hetjax import checks
from hetjax.checks import InputError
from hetjax.cli import terminal
from hetjax.cli.outputs import RESULT
from hetjax.experiment import config
from hetjax.experiment.config.start_section import Earlier
from hetjax.experiment.variables import MEMORY
from hetjax.results import netcdf
from hetjax.run.starting import continued


def configs_of(source: config.Config) -> list[Path]:
    """Return the configs among a config's starts. They must be played first."""
    paths = dict.fromkeys(_locate(entry) for entry in _entries(source) if entry)
    return [path for path in paths if path.suffix.lower() == ".toml"]


def with_start(source: config.Config, play: Callable[[Path], Path]) -> config.Config:
    """Give a config's experiment its start. `play` runs a config, and returns its result's file."""
    files = {path: play(path) for path in configs_of(source)}
    opened: dict[Path, xr.Dataset] = {}
    results = []
    for entry in _entries(source):
        path = entry and files.get(_locate(entry), _locate(entry))
        if path and path not in opened:
            with netcdf.open_result(path) as result:
                opened[path] = result.drop_vars([x for x in result if x != MEMORY]).load()
            terminal.say(f"Starting from {path}.")
        results.append(_selected(opened[path], entry) if entry and path else None)
    start = results if isinstance(source.start, list) else results[0]
    experiment = continued(source.experiment, start, source.resets_clocks, source.has_trials)
    return source._replace(experiment=experiment)


def _entries(source: config.Config) -> list[Earlier | None]:
    return source.start if isinstance(source.start, list) else [source.start]


def _locate(entry: Earlier) -> Path:
    """Look beside the config, then in the current folder, and then among the shipped configs."""
    given = Path(entry.name).expanduser()
    for path in (entry.folder / given, given):
        if (path := path / RESULT if path.is_dir() else path).is_file():
            return path
    if shipped := config.shipped().get(entry.name):
        return shipped
    raise InputError(
        f"start names {entry.name!r}, which is no result, no folder with a {RESULT} and no config; "
        "run the earlier experiment first, with 'memory' in its keep."
    )


def _selected(result: xr.Dataset, entry: Earlier) -> xr.Dataset:
    for key, label in (entry.select or {}).items():
        checks.one_of(
            "a key of select",
            key,
            list(map(str, result[MEMORY].indexes)) if MEMORY in result else [key],
        )
        try:
            result = result.sel({key: label})
        except (KeyError, TypeError, ValueError):
            known = checks.brief(result[key].values.tolist() if key in result.coords else [])
            raise InputError(f"start has no {key} = {label!r}; select from {known}.") from None
    if entry.shift and "trial" not in result.dims:
        raise InputError("shift needs several trials; remove it, or select no single trial.")
    return result.roll(trial=-entry.shift, roll_coords=True) if entry.shift else result
