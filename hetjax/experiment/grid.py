"""Sweeps: from keys such as `alpha2_rate` to the settings of every cell of a grid."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from hetjax import checks
from hetjax.backend import Batch
from hetjax.checks import InputError, brief
from hetjax.games.game import Game, check_discount, check_game
from hetjax.learners.built_in import RULES
from hetjax.learners.protocol import Agents
from hetjax.numerics.step_sizes import Power

#: What a key sets: "game", "discount", or the position of a leaf among both agents' leaves.
Target = str | int
Sweep = Mapping[str, Any]

_MOST_CELLS = 2**30

# The dimensions and variables of a result, and then of what is made from it.
_TAKEN = ("trial", "stage", "agent", "state", "action", "statistic", "v", "q", "pi", "visits")
_RESERVED = (
    *_TAKEN,
    "action_label",
    "mean",
    "std",
    "exact",
    "error",
    "band",
    "inside_band",
    "bound",
    "term",
)


@dataclasses.dataclass(frozen=True)
class Axis:
    name: str
    labels: NDArray[Any]
    given: list[Any] | dict[str, dict[str, Any]]  # as the user wrote it
    values: dict[Target, list[Any]]  # for each target, its value at every position


class Grid:
    """A game and agents, and the axes along which they vary. Cells are numbered in C order."""

    def __init__(self, game: Game, agents: Agents, sweep: Mapping[str, Any] | None) -> None:
        if not isinstance(sweep, Mapping | None):
            raise InputError(f"sweep is {brief(sweep)}; give a dict, such as {{'tau': [0, 0.1]}}.")
        self.game, self.agents = game, agents
        leaves, self._structure = jax.tree.flatten_with_path(agents)
        self._paths: list[tuple[Any, ...]] = [
            (path[0].idx, *_fields(path[1:])) for path, _ in leaves
        ]
        self._base: dict[Target, Any] = {"game": game, "discount": game.discount}
        self._base |= {i: _numeric(self._key(i), leaf) for i, (_, leaf) in enumerate(leaves)}
        self._targets: dict[str, list[Target]] = {"game": ["game"], "discount": ["discount"]}
        for i, (_, field, *rest) in enumerate(self._paths):
            for key in ("_".join([field, *rest]), self._key(i)):
                self._targets.setdefault(key, []).append(i)

        self.axes = [self._axis(name, given) for name, given in (sweep or {}).items()]
        self.shape = tuple(len(axis.labels) for axis in self.axes)
        self.size = math.prod(self.shape)
        if self.size > _MOST_CELLS:
            raise InputError(f"sweep has {self.size:,} cells; split it, or give it fewer values.")
        self._owners: dict[Target, int] = {}
        for number, axis in enumerate(self.axes):
            for target in axis.values:
                if (other := self._owners.setdefault(target, number)) != number:
                    raise InputError(
                        f"sweep keys {self.axes[other].name!r} and {axis.name!r} both set "
                        f"{self._key(target)}; set it in only one of them."
                    )
        self.games: list[Game] = self._column("game")
        if len(shapes := {game.shape for game in self.games}) > 1:
            raise InputError(
                f"sweep 'game' has games of shapes {sorted(shapes)}; give games of one shape, "
                "or simulate them apart."
            )
        self._tables = [self._table(i) for i in range(len(leaves))]
        self._discounted: dict[tuple[int, float], Game] = {}
        self._check_strategies()

    def batch(self, cells: NDArray[np.int64], trials: NDArray[np.int64]) -> Batch:
        places = np.unravel_index(cells, self.shape) if self.axes else ()

        def positions(target: Target) -> Any:
            return places[self._owners[target]] if target in self._owners else np.zeros_like(cells)

        which = positions("game")
        own = np.array([game.discount for game in self.games])[which]
        chosen = np.array(self._column("discount"), float)[positions("discount")]
        discounts = np.where(np.isnan(chosen), own, chosen) if "discount" in self._owners else own
        leaves = [table[positions(i)] for i, table in enumerate(self._tables)]
        agents = jax.tree.unflatten(self._structure, leaves)
        return Batch(which.astype(np.int32), discounts, agents, trials.astype(np.uint32))

    def cells(self, numbers: Any) -> Iterator[tuple[Game, Agents]]:
        """Yield the game and agents of some cells. Equal games are one object."""
        numbers = np.asarray(numbers, np.int64).ravel()
        which, discounts, agents, _ = self.batch(numbers, np.zeros_like(numbers))
        leaves = [x.tolist() if x.ndim == 1 else x for x in jax.tree.leaves(agents)]
        for i, key in enumerate(zip(which.tolist(), discounts.tolist(), strict=True)):
            if key not in self._discounted:
                self._discounted[key] = self.games[key[0]].with_discount(key[1])
            yield self._discounted[key], jax.tree.unflatten(self._structure, [x[i] for x in leaves])

    def describe(self, cell: int) -> str:
        places = (
            zip(self.axes, np.unravel_index(cell, self.shape), strict=True) if self.axes else ()
        )
        return ", ".join(f"{axis.name} = {axis.labels[at]}" for axis, at in places)

    def _axis(self, name: str, given: Any) -> Axis:
        if isinstance(given, Mapping):
            return self._scenarios(name, given)
        targets = self._resolve(name)
        if name in _TAKEN:
            raise InputError(
                f"sweep {name!r} is a name that results use; sweep {name}1 or {name}2."
            )
        if isinstance(given, str | set | frozenset) or not np.iterable(given):
            raise InputError(f"sweep {name!r} is {brief(given)}; give a list of values.")
        given = np.asarray(given).tolist() if hasattr(given, "ndim") else list(given)
        if not given:
            raise InputError(f"sweep {name!r} is empty; give at least one value, or remove it.")
        values = {target: self._all_checked(name, target, given) for target in targets}
        given = values[targets[0]]
        numbers = name != "game" and not any(isinstance(x, np.ndarray) and x.ndim for x in given)
        labels = np.array(given) if numbers else np.arange(len(given))
        unique, counts = np.unique(labels, return_counts=True)
        for label in unique[counts > 1][:1]:
            raise InputError(f"sweep {name!r} has {label} twice; give each value once.")
        return Axis(name, labels, given, values)

    def _scenarios(self, name: str, scenarios: Mapping[Any, Any]) -> Axis:
        if not isinstance(name, str) or not name.isidentifier() or name in _RESERVED:
            raise InputError(f"sweep {name!r} cannot name an axis; call it 'scenario', say.")
        if not scenarios:
            raise InputError(f"sweep {name!r} is empty; give at least one scenario, or remove it.")
        chosen: list[dict[Target, Any]] = []
        for label, settings in scenarios.items():
            where = f"{name}.{label}"
            if not isinstance(label, str) or "\0" in label or not isinstance(settings, Mapping):
                raise InputError(
                    f"sweep {where!r} is {brief(settings)}; give a scenario a name in text and "
                    "a dict of settings, such as {'blind': {'theta2': 0}}."
                )
            chosen.append({})
            for key, value in settings.items():
                for target in self._resolve(key):
                    if target in chosen[-1]:
                        raise InputError(
                            f"sweep {where!r} sets {self._key(target)} twice; drop one."
                        )
                    chosen[-1][target] = self._checked(f"{where}.{key}", target, value)
        # NaN leaves a game its own discount.
        defaults = {**self._base, "discount": math.nan}
        values = {
            target: [own.get(target, defaults[target]) for own in chosen]
            for target in dict.fromkeys(itertools.chain(*chosen))
        }
        given = {label: dict(settings) for label, settings in scenarios.items()}
        return Axis(name, np.array(list(scenarios), object), given, values)

    def _resolve(self, key: object) -> list[Target]:
        if key not in self._targets:
            parts = [known for known in self._targets if known.startswith(f"{key}_")]
            raise InputError(
                f"sweep key {brief(key)} is not a numeric setting of this game or these agents. "
                + (
                    f"Sweep one of {', '.join(parts)}."
                    if parts
                    else checks.suggest(key, self._targets)
                )
            )
        return self._targets[key]

    def _all_checked(self, where: str, target: Target, values: list[Any]) -> list[Any]:
        if set(map(type, values)) <= {int, float} and self._takes_an_interval(target):
            numbers = checks.floats(f"sweep {where!r}", values)
            ends = (values[numbers.argmin()], values[numbers.argmax()])  # or the first NaN
            if all(type(self._checked(where, target, end)) is float for end in ends):
                return numbers.tolist()
        return [self._checked(where, target, value) for value in values]

    def _takes_an_interval(self, target: Target) -> bool:
        """Tell whether all numbers between two accepted ones are accepted, as in our own fields."""
        if isinstance(target, str):
            return target == "discount"
        seat, *fields = self._paths[target]
        return type(_owner(self.agents[seat], fields)) in (Power, *RULES.values())

    def _checked(self, where: str, target: Target, value: Any) -> Any:
        try:
            if target == "game":
                return check_game(value)
            if isinstance(target, str):
                return check_discount(value)
            seat, *fields = self._paths[target]
            return _numeric(where, _accepted(self.agents[seat], fields, value))
        except ValueError as error:
            raise InputError(f"sweep {where!r}: {error}") from None

    def _column(self, target: Target) -> list[Any]:
        if target not in self._owners:
            return [self._base[target]]
        return self.axes[self._owners[target]].values[target]

    def _table(self, leaf: int) -> NDArray[Any]:
        column = self._column(leaf)
        try:
            arrays = any(isinstance(value, np.ndarray) for value in column)
            return np.stack(np.broadcast_arrays(*column)) if arrays else np.array(column)
        except ValueError:
            raise InputError(f"sweep of {self._key(leaf)}: give arrays of one shape.") from None

    def _check_strategies(self) -> None:
        for seat, agent in enumerate(self.agents):
            if not hasattr(agent, "check_legal"):
                continue
            own = {"game", *(i for i, path in enumerate(self._paths) if path[0] == seat)}
            varied = [range(len(x.labels) if own & set(x.values) else 1) for x in self.axes]
            numbers = np.ravel_multi_index(np.ix_(*varied), self.shape) if varied else 0
            for game, agents in self.cells(numbers):
                agents[seat].check_legal(game.legal[seat])  # type: ignore[attr-defined]

    def _key(self, target: Target) -> str:
        if isinstance(target, str):
            return target
        seat, field, *rest = self._paths[target]
        return "_".join([f"{field}{seat + 1}", *rest])


def _fields(path: tuple[Any, ...]) -> list[str]:
    return jax.tree_util.keystr(path, simple=True, separator=".").split(".")


def _owner(node: Any, fields: list[str]) -> Any:
    for field in fields[:-1]:
        node = getattr(node, field, None)
    return node


def _accepted(node: Any, fields: list[str], value: Any) -> Any:
    """Return `value` as the field's owner would hold it, so that its own checks apply."""
    node = _owner(node, fields)
    if dataclasses.is_dataclass(node) and hasattr(node, fields[-1]):
        return getattr(dataclasses.replace(node, **{fields[-1]: value}), fields[-1])  # type: ignore[type-var]
    return value


def _numeric(name: str, value: Any) -> Any:
    if isinstance(value, bool | int | float):
        return value
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"{name} is {brief(value)}; give numbers, or mark the field as static with "
            "dataclasses.field(metadata={'static': True})."
        )
    return array if array.ndim else array.item()
