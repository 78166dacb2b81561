"""The axes of a sweep: a list of values for one key, or named scenarios."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Mapping

import numpy as np

from hetjax.checks import InputError, brief
from hetjax.experiment.decimals import tidy
from hetjax.experiment.settings import Setting, Settings, Value
from hetjax.games.game import Game

#: By its label, each scenario's keys and their values.
Scenarios = Mapping[str, Mapping[str, object]]
#: For each axis: its values, or its scenarios.
Sweep = Mapping[str, Iterable[object] | Scenarios]

#: The dimensions that a result has beside its sweep's.
OWN_DIMENSIONS = ("trial", "statistic", "stage", "agent", "state", "action")
#: The names in every result.
RESULT_NAMES = (*OWN_DIMENSIONS, "v", "q", "pi", "visits", "cell_id", "run_id")
# And in what is made from it.
_DERIVED = ("action_label", "mean", "std", "exact", "error", "band", "inside_band", "bound", "term")
_LONGEST_TEXT = 20


@dataclasses.dataclass(frozen=True, eq=False)
class Axis:
    name: str
    labels: np.ndarray
    given: list[Value] | dict[str, dict[str, object]]  # as the user wrote it
    values: dict[Setting, list[Value]]  # for each setting, its value at every label

    @classmethod
    def of_scenarios(
        cls, name: str, scenarios: Scenarios, values: dict[Setting, list[Value]] | None = None
    ) -> "Axis":
        given = {label: dict(keys) for label, keys in scenarios.items()}
        return cls(name, np.array(list(scenarios), object), given, values or {})

    @functools.cached_property
    def is_numeric(self) -> bool:
        """Whether the labels are the values, and not just names for them."""
        return isinstance(self.given, list) and _are_numbers(self.given)

    @functools.cached_property
    def has_arrays(self) -> bool:
        """Whether the labels 0, 1, and so on stand for arrays, and look like the key's values."""
        return any(isinstance(value, np.ndarray) for value in self.given)

    def text(self, place: int) -> str:
        """Return a label for people to read. A short array is spelled out."""
        if not self.has_arrays:
            return str(self.labels[place])
        array = np.asarray(self.given[place], float)  # type: ignore[index]
        text = np.array2string(array, separator=", ", formatter={"all": "{:g}".format})
        text = " ".join(text.split())
        return text if len(text) <= _LONGEST_TEXT else f"array {place}"


def listed(name: str, given: object) -> list[object] | Scenarios:
    """Return an axis in a form that can be read more than once."""
    return given if isinstance(given, Mapping) else _as_list(name, given)


def keys_of(sweep: Sweep) -> list[str]:
    return [
        key
        for name, given in sweep.items()
        for key in (itertools.chain(*given.values()) if isinstance(given, Mapping) else [name])
    ]


def make_axis(settings: Settings, name: str, given: object) -> Axis:
    if isinstance(given, Mapping):
        return _of_scenarios(settings, name, given)
    return _of_values(settings, name, given)


def _of_values(settings: Settings, name: str, given: object) -> Axis:
    swept = settings.named(name)
    if name in RESULT_NAMES:
        raise InputError(f"sweep {name!r} is a name that results use; sweep {name}1 or {name}2.")
    values = {
        setting: settings.check_all(name, setting, _as_list(name, given)) for setting in swept
    }
    checked = values[swept[0]]
    return Axis(name, _labels(name, checked), checked, values)


def _as_list(name: str, given: object) -> list[object]:
    if isinstance(given, str | set | frozenset) or not np.iterable(given):
        raise InputError(f"sweep {name!r} is {brief(given)}; give a list of values.")
    values = np.asarray(given).tolist() if hasattr(given, "ndim") else list(given)
    if not values:
        raise InputError(f"sweep {name!r} is empty; give at least one value, or remove it.")
    return values


def _labels(name: str, values: list[Value]) -> np.ndarray:
    """Numbers are their own labels. Games and arrays are labelled 0, 1, and so on."""
    if not _are_numbers(values):
        return np.arange(len(values))
    labels = np.array(values)
    unique, counts = np.unique(labels, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"sweep {name!r} has {unique[counts > 1][0]} twice; give each value once.")
    if labels.dtype.kind == "f" and len(np.unique(tidied := tidy(labels))) == len(labels):
        return tidied
    return labels


def _are_numbers(values: list[Value]) -> bool:
    return not any(isinstance(value, Game | np.ndarray) for value in values)


def check_scenarios(name: str, scenarios: Scenarios) -> Scenarios:
    if not isinstance(name, str) or not name.isidentifier() or name in (*RESULT_NAMES, *_DERIVED):
        raise InputError(f"sweep {name!r} cannot name an axis; call it 'scenario', say.")
    if not scenarios:
        raise InputError(f"sweep {name!r} is empty; give at least one scenario, or remove it.")
    for label, keys in scenarios.items():
        if not isinstance(label, str) or "\0" in label or not isinstance(keys, Mapping):
            raise InputError(
                f"sweep {f'{name}.{label}'!r} is {brief(keys)}; give a scenario a name in text and "
                "a dict of settings, such as {'blind': {'theta2': 0}}."
            )
    return scenarios


def _of_scenarios(settings: Settings, name: str, scenarios: Scenarios) -> Axis:
    changes = [_changes(settings, f"{name}.{label}", keys) for label, keys in scenarios.items()]
    defaults = {**settings.unswept, "discount": math.nan}  # NaN leaves a game its own discount
    changed = dict.fromkeys(itertools.chain(*changes))
    values = {each: [own.get(each, defaults[each]) for own in changes] for each in changed}
    return Axis.of_scenarios(name, scenarios, values)


def _changes(settings: Settings, where: str, keys: Mapping[str, object]) -> dict[Setting, Value]:
    """Return what one scenario sets."""
    changes: dict[Setting, Value] = {}
    for key, value in keys.items():
        for setting in settings.named(key):
            if setting in changes:
                raise InputError(f"sweep {where!r} sets {setting} twice; drop one.")
            changes[setting] = settings.check(f"{where}.{key}", setting, value)
    return changes
