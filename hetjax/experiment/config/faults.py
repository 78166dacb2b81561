"""Checking a config's sections key by key, so that all of its faults are found in one pass."""

import contextlib
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence

from hetjax import checks
from hetjax.checks import InputError, brief
from hetjax.formats import text, toml
from hetjax.formats.toml import Section, TomlValue

Checks = Mapping[str, Callable[[TomlValue], object]]


class Checker:
    """Keeps each value that passes its check, and notes each fault with its key."""

    def __init__(self) -> None:
        self.faults: list[str] = []

    def arguments(
        self, where: str, section: TomlValue, build: Callable[..., object]
    ) -> Section | None:
        """Return a section if it holds just the arguments of `build`, and None if not."""
        before = len(self.faults)
        known = dict.fromkeys(inspect.signature(build).parameters, lambda value: value)
        arguments = self.checked(where, section, known, required_of(build))
        return arguments if len(self.faults) == before else None

    def checked(
        self, where: str, section: TomlValue, known: Checks, required: Sequence[str] = ()
    ) -> Section:
        """Return the entries of a section that pass their checks."""
        section, passed = as_section(section), {}
        for key in [*section, *(key for key in required if key not in section)]:
            with self.noting(f"{where}.{key}".lstrip(".")):
                if key not in known:
                    raise InputError(f"unknown key. {checks.suggest(key, known)}")
                if key not in section:
                    raise InputError("missing; add it.")
                passed[key] = known[key](section[key])
        return passed

    @contextlib.contextmanager
    def noting(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.faults.append(f"{key}: {error}".removeprefix(": "))


def as_section(value: object) -> Section:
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
