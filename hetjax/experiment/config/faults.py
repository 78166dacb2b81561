"""Checking a config's tables key by key, so that all of its faults are found in one pass."""

import contextlib
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence

from hetjax import checks
from hetjax.checks import InputError, brief
from hetjax.formats import text, toml
from hetjax.formats.toml import TomlTable, TomlValue

Checks = Mapping[str, Callable[[TomlValue], object]]


class Checker:
    """Keeps what passes its check, and notes under its key why the rest did not."""

    def __init__(self) -> None:
        self.faults: list[str] = []

    def arguments(
        self, where: str, table: TomlValue, build: Callable[..., object]
    ) -> TomlTable | None:
        """Return a table if it holds just the arguments of `build`, and None if not."""
        before = len(self.faults)
        known = dict.fromkeys(inspect.signature(build).parameters, lambda value: value)
        arguments = self.checked(where, table, known, required_of(build))
        return arguments if len(self.faults) == before else None

    def checked(
        self, where: str, table: TomlValue, known: Checks, required: Sequence[str] = ()
    ) -> TomlTable:
        """Return the entries of a table that pass their checks."""
        table, passed = as_table(table), {}
        for key in [*table, *(key for key in required if key not in table)]:
            with self.noting(f"{where}.{key}".lstrip(".")):
                if key not in known:
                    raise InputError(f"unknown key. {checks.suggest(key, known)}")
                if key not in table:
                    raise InputError("missing; add it.")
                passed[key] = known[key](table[key])
        return passed

    @contextlib.contextmanager
    def noting(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.faults.append(f"{key}: {error}".removeprefix(": "))


def as_table(value: object) -> TomlTable:
    if not isinstance(value, dict):
        raise InputError(f"{brief(value)} is not a table; write it as {{ key = value }}.")
    return toml.lower_keys(value)


def plain(value: TomlValue) -> TomlValue:
    """Return words in lower case, and a number in quotes as a number."""
    if isinstance(value, list):
        return [plain(item) for item in value]
    if not isinstance(value, str):
        return value
    number = text.to_number(value)
    return value.strip().lower() if number is None else number


def required_of(function: Callable[..., object]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [x.name for x in parameters if x.default is x.empty and x.kind is not x.VAR_KEYWORD]
