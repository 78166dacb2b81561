"""A config's `start`: the earlier results, or the configs that make them."""

from pathlib import Path
from typing import NamedTuple

from hetjax import checks
from hetjax.checks import InputError, brief
from hetjax.experiment.config.faults import as_section
from hetjax.formats.toml import Section, TomlValue


class Earlier(NamedTuple):
    """One earlier result, and what to select from it."""

    name: str  # of a result, its folder, or a config
    folder: Path  # of the config that names it
    shift: int = 0  # trial n goes on from trial n + shift, and the last trials from the first
    select: Section | None = None


def read_start(given: TomlValue, folder: Path) -> Earlier | list[Earlier | None]:
    """A list has an entry for each agent, with `false` for an agent that starts fresh."""
    if isinstance(given, list):
        return [None if entry is False else _earlier(entry, folder) for entry in given]
    return _earlier(given, folder)


def _earlier(entry: TomlValue, folder: Path) -> Earlier:
    keys = dict(as_section(entry)) if isinstance(entry, dict) else {"from": entry}
    for key in keys:
        checks.one_of("a key of start", key, ("from", "shift", "select"))
    if not isinstance(name := keys.get("from"), str) or not name.strip():
        raise InputError(
            f"start has {brief(entry)}; give the path of a result or a config, or a table such as "
            '{ from = "trained", shift = 1 }. In a list, false starts an agent fresh.'
        )
    if not isinstance(select := keys.get("select", {}), dict):
        raise InputError(f"select is {brief(select)}; give labels, as in {{ tau = 0.1 }}.")
    shift = checks.whole("shift", keys.get("shift", 0), -(2**32), 2**32)
    return Earlier(name.strip().replace("\\", "/"), folder, shift, select)
