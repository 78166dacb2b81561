"""The axes of a sweep. An axis is a list of values for one key, or a dict of named scenarios."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hetjax.checks import InputError, brief
from hetjax.experiment.decimals import tidy
from hetjax.games.game import AnyGame

#: Each axis by its name: a list of values, or `{label: {key: value}}` for scenarios.
Sweep = Mapping[str, Iterable[object] | Mapping[str, Mapping[str, object]]]

#: The dimensions that a result has beside its sweep's.
OWN_DIMENSIONS = ("trial", "statistic", "stage", "agent", "state", "action")
#: The names in every result.
RESULT_NAMES = (*OWN_DIMENSIONS, "v", "q", "pi", "visits", "cell_id", "run_id")
# The names that diagnostics add.
_DERIVED = ("action_label", "mean", "std", "exact", "error", "band", "inside_band", "bound", "term")
_LONGEST_TEXT = 20


class Change(NamedTuple):
    """A key, and the values that it takes at some positions along an axis."""

    axis: str
    key: str
    values: list[object]  # one for each of `positions`
    positions: range
    scenario: str | None = None

    @property
    def where(self) -> str:
        """Its path in the sweep, for messages."""
        return self.key if self.scenario is None else f"{self.axis}.{self.scenario}.{self.key}"


@dataclasses.dataclass(frozen=True, eq=False)
class Axis:
    name: str
    given: list[Any] | dict[str, dict[str, object]]  # its values, or its scenarios

    @property
    def has_scenarios(self) -> bool:
        return isinstance(self.given, dict)

    @functools.cached_property
    def is_numeric(self) -> bool:
        """Whether its values are numbers, and so are their own labels."""
        kinds = set(map(type, self.given))
        return not (self.has_scenarios or any(issubclass(x, AnyGame | np.ndarray) for x in kinds))

    @functools.cached_property
    def has_arrays(self) -> bool:
        return any(isinstance(value, np.ndarray) for value in self.given)

    @functools.cached_property
    def labels(self) -> np.ndarray:
        """The result's coordinate. Games and arrays are labelled 0, 1, and so on."""
        if self.has_scenarios:
            return np.array(list(self.given), object)
        if not self.is_numeric:
            return np.arange(len(self.given))
        labels = np.array(self.given)
        if labels.dtype.kind == "f" and len(np.unique(tidied := tidy(labels))) == len(labels):
            return tidied
        return labels

    def with_values(self, values: list[Any]) -> "Axis":
        """Return the axis with its values as the agents hold them. No number may come twice."""
        axis = Axis(self.name, values)
        unique, counts = np.unique(axis.labels, return_counts=True)
        if (counts > 1).any():
            twice = unique[counts > 1][0]
            raise InputError(f"sweep {self.name!r} has {twice} twice; give each value once.")
        return axis

    def changes(self, positions: range) -> list[Change]:
        """Return what the axis changes at these positions. A list of values is one change."""
        if isinstance(self.given, list):
            return [Change(self.name, self.name, self.given, positions)]
        return [
            Change(self.name, key, [value], range(position, position + 1), self.labels[position])
            for position in positions
            for key, value in self.given[self.labels[position]].items()
        ]

    def text(self, position: int) -> str:
        """Return a label for people to read. A short array is spelled out."""
        if not self.has_arrays:
            return str(self.labels[position])
        array = np.asarray(self.given[position], float)  # type: ignore[index]
        text = np.array2string(array, separator=", ", formatter={"all": "{:g}".format})
        text = " ".join(text.split())
        return text if len(text) <= _LONGEST_TEXT else f"array {position}"


def read_axes(sweep: Sweep | None) -> list[Axis]:
    """Check the form of a sweep. Its keys and values are checked later, against the agents."""
    if not isinstance(sweep, Mapping | None):
        raise InputError(f"sweep is {brief(sweep)}; give a dict, such as {{'tau': [0, 0.1]}}.")
    return [
        Axis(name, _scenarios(name, given) if isinstance(given, Mapping) else _values(name, given))
        for name, given in (sweep or {}).items()
    ]


def _values(name: str, given: object) -> list[object]:
    if name in RESULT_NAMES:
        raise InputError(
            f"sweep {name!r} is a name that results use. If it is a field of your rule, add the "
            f"agent's number, as in {name}1. If it is a parameter of your game, rename it."
        )
    if isinstance(given, str | set | frozenset) or not np.iterable(given):
        raise InputError(f"sweep {name!r} is {brief(given)}; give a list of values.")
    values = np.asarray(given).tolist() if hasattr(given, "ndim") else list(given)
    if not values:
        raise InputError(f"sweep {name!r} is empty; give at least one value, or remove it.")
    return values


def _scenarios(name: str, given: Mapping[str, object]) -> dict[str, dict[str, object]]:
    if not isinstance(name, str) or not name.isidentifier() or name in (*RESULT_NAMES, *_DERIVED):
        raise InputError(f"sweep {name!r} cannot name an axis; call it 'scenario', say.")
    if not given:
        raise InputError(f"sweep {name!r} is empty; give at least one scenario, or remove it.")
    scenarios = {}
    for label, keys in given.items():
        if not isinstance(label, str) or "\0" in label or not isinstance(keys, Mapping):
            raise InputError(
                f"sweep {f'{name}.{label}'!r} is {brief(keys)}; give a scenario a name in text and "
                "a dict of settings, such as {'blind': {'theta2': 0}}."
            )
        scenarios[label] = dict(keys)
    return scenarios
