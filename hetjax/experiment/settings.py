"""What a sweep can set: from a key such as `alpha2_rate` to a number inside an agent."""

import contextlib
import dataclasses
import functools
import itertools
import operator
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from hetjax import checks
from hetjax.checks import InputError, brief
from hetjax.games.game import Game, check_discount, check_game
from hetjax.learners.built_in import RULES
from hetjax.learners.protocol import Agents
from hetjax.numerics.schedules import Exponential, Power, is_schedule
from hetjax.numerics.uniform import Uniform


class Field(NamedTuple):
    """A leaf of an agent, by the names that lead to it, such as `("alpha", "rate")`."""

    seat: int
    names: tuple[str, ...]
    number: int  # among both agents' leaves, since two may spell the same names

    def __str__(self) -> str:
        """The key that sets this field alone."""
        first, *rest = self.names
        return "_".join([f"{first}{self.seat + 1}", *rest])


_BUILT_IN = tuple(RULES.values())

#: "game", "discount", or a field of one agent.
Setting = str | Field
Value = Game | float | np.ndarray


class Settings:
    """The settings of a game and a pair of agents.

    Attributes:
        fields: The agents' leaves, in order.
        unswept: Each setting's value, if no axis changes it.
    """

    def __init__(self, game: Game, agents: Agents, is_stored: bool = False) -> None:
        leaves, self._structure = jax.tree.flatten_with_path(agents)
        self.game, self.agents, self.is_stored = game, agents, is_stored
        self.fields: list[Field] = []
        self.unswept: dict[Setting, Value] = {"game": game, "discount": game.discount}
        self._by_key: dict[object, list[Setting]] = {"game": ["game"], "discount": ["discount"]}
        for number, ((seat, *path), leaf) in enumerate(leaves):
            field = Field(seat.idx, _names(path), number)
            self.fields.append(field)
            self.unswept[field] = _numeric(str(field), leaf)
            for key in ("_".join(field.names), str(field)):
                self._by_key.setdefault(key, []).append(field)
        self._constants = dict(self._constant_steps())
        self._by_key = self._constants | self._by_key

    def knows(self, key: object) -> bool:
        return key in self._by_key or key in self._unset

    def with_optional(self, keys: Iterable[object]) -> "Settings":
        """Return the settings with a 0 in each optional field that only it can be the key of."""
        agents: list[Any] = list(self.agents)
        for key in (key for key in keys if key not in self._by_key):
            for seat, names in self._unset.get(key, ()):
                agents[seat] = _replaced(agents[seat], names, 0.0)
        if all(map(operator.is_, agents, self.agents)):
            return self
        return Settings(self.game, (agents[0], agents[1]), self.is_stored)

    def named(self, key: object) -> list[Setting]:
        """Return what a key sets: one setting, or the same field of both agents."""
        if key in self._by_key:
            # A stored experiment has run already, with the key setting all that it could.
            if self.is_stored:
                return self._by_key[key]
            settings = _of_one_meaning(key, self._by_key[key])
            self._flag_a_skipped_agent(key, settings)
            return settings
        known = list(map(str, self._by_key))
        parts = [name for name in known if name.startswith(f"{key}_")]
        remedy = f"Sweep one of {', '.join(parts)}." if parts else checks.suggest(key, known)
        if key in ("agent1", "agent2"):
            remedy = f"Swap an agent in scenarios, as in {{'rule': {{'new': {{{key!r}: ...}}}}}}."
        raise InputError(
            f"sweep key {brief(key)} is not a numeric setting of this game or these agents. "
            + remedy
        )

    def check(self, where: str, setting: Setting, value: object) -> Value:
        """Return a value as the setting's owner would hold it, so that its own checks apply."""
        with blaming(where):
            if callable(value):
                raise InputError("a schedule can be swapped only in a scenario; name each one.")
            if where.rpartition(".")[2] in self._constants:
                checks.number("a step", value, 0, 1)
            if isinstance(setting, Field):
                return _numeric(where, self._as_held(setting, value))
            return check_game(value) if setting == "game" else check_discount(value)

    def check_all(self, where: str, setting: Setting, values: list[object]) -> list[Value]:
        """Like `check` for each value, but a long list of numbers is judged by its two ends."""
        if set(map(type, values)) <= {int, float} and self._takes_an_interval(setting):
            numbers = checks.floats(f"sweep {where!r}", values)
            ends = (values[numbers.argmin()], values[numbers.argmax()])  # or the first NaN
            if all(type(self.check(where, setting, end)) is float for end in ends):
                return numbers.tolist()
        return [self.check(where, setting, value) for value in values]

    def ranges(self) -> Iterator[tuple[Field, Field]]:
        """Yield the `low` and `high` of each `Uniform`."""
        for low, high in itertools.pairwise(self.fields):
            if low.names[-1] == "low" and isinstance(self._owner(low), Uniform):
                yield low, high

    def agents_with(self, leaves: Sequence[object]) -> Agents:
        """Return the agents with a new value, or array of values, for each of `fields`."""
        return jax.tree.unflatten(self._structure, leaves)

    def _takes_an_interval(self, setting: Setting) -> bool:
        """Tell whether all numbers between two accepted ones are accepted, as in our own fields."""
        if isinstance(setting, Field):
            return type(self._owner(setting)) in (Power, Exponential, Uniform, *RULES.values())
        return setting == "discount"

    def _as_held(self, field: Field, value: object) -> object:
        owner: Any = self._owner(field)
        name, agent = field.names[-1], self.agents[field.seat]
        if isinstance(owner, Uniform):  # the other end may be swept too
            return checks.number(name, value)
        if isinstance(owner, Exponential) and isinstance(agent, _BUILT_IN):
            _replaced(agent, field.names, value)  # its range depends on what it is for
        if not hasattr(owner, name) or not dataclasses.is_dataclass(type(owner)):
            return value
        return getattr(dataclasses.replace(owner, **{name: value}), name)

    def _constant_steps(self) -> Iterator[tuple[object, list[Setting]]]:
        """A built-in rule's constant step is a `Power`, whose scale answers to the step's name."""
        for key in {f"{name}{seat}" for name in ("alpha", "beta") for seat in ("", 1, 2)}:
            name = key.rstrip("12")
            seats = [i for i in (0, 1) if key in (name, f"{name}{i + 1}")]
            steps = [self._is_constant(i, name) for i in seats if self._has(i, name)]
            if key not in self._by_key and steps and all(steps):
                yield key, self._by_key[f"{key}_scale"]

    def _has(self, seat: int, name: str) -> bool:
        is_stored_field = any((x.seat, x.names[0]) == (seat, name) for x in self.fields)
        return is_stored_field or hasattr(self.agents[seat], name)

    def _is_constant(self, seat: int, name: str) -> bool:
        """A stored subclass of a built-in rule has lost its class, so the numbers must tell."""
        numbers = {
            x.names[1:]: self.unswept[x]
            for x in self.fields
            if (x.seat, x.names[0]) == (seat, name)
        }
        is_power = numbers.keys() == {("exponent",), ("rate",), ("scale",)}
        is_ours = self.is_stored or isinstance(self.agents[seat], _BUILT_IN)
        return is_ours and is_power and numbers["exponent",] == 0

    def _flag_a_skipped_agent(self, key: object, settings: list[Setting]) -> None:
        """Flag a key for both agents that sets only one, though the other has the field too."""
        field = settings[0]
        if len(settings) > 1 or not isinstance(field, Field) or key != "_".join(field.names):
            return
        seat, name = 1 - field.seat, field.names[0]
        agent: Any = self.agents[seat]
        is_field = name in (x.name for x in dataclasses.fields(agent))
        if not is_field or (value := getattr(agent, name)) is None or key in self._unset:
            return
        if key in ("tau", "epsilon") and type(agent) in _BUILT_IN and is_schedule(value):
            raise InputError(
                f"sweep key {key!r} cannot set agent {seat + 1}'s, which is a schedule; "
                f"sweep {field}, or a number inside that schedule."
            )
        warnings.warn(
            f"sweep key {key!r} sets only agent {field.seat + 1}, because agent {seat + 1}'s "
            f"{name} is {brief(value)}. If you mean that, sweep {field}. Otherwise give both "
            f"agents the same kind of {name}.",
            stacklevel=1,
        )

    @functools.cached_property
    def _unset(self) -> dict[object, list[tuple[int, tuple[str, ...]]]]:
        """By their keys, the optional fields that are None."""
        found: dict[object, list[tuple[int, tuple[str, ...]]]] = {}
        for seat, agent in enumerate(self.agents):
            for names in _unset_fields(agent) if type(agent) in RULES.values() else ():
                for key in ("_".join(names), str(Field(seat, names, 0))):
                    found.setdefault(key, []).append((seat, names))
        return found

    def _owner(self, field: Field) -> object:
        owner: object = self.agents[field.seat]
        for name in field.names[:-1]:
            owner = getattr(owner, name, None)
        return owner


def _of_one_meaning(key: object, settings: list[Setting]) -> list[Setting]:
    if len({x.names if isinstance(x, Field) else x for x in settings}) == 1:
        return settings
    meanings = [
        f"agent {x.seat + 1}'s {'.'.join(x.names)}" if isinstance(x, Field) else f"the game's {x}"
        for x in settings
    ]
    others = [repr(str(x)) for x in settings if str(x) != key]
    raise InputError(
        f"sweep key {key!r} is ambiguous: it could be {' or '.join(meanings)}. Rename your rule's "
        f"field{f', or sweep it as {others[0]}' if others else ''}."
    )


def _names(path: Sequence[object]) -> tuple[str, ...]:
    return tuple(jax.tree_util.keystr(tuple(path), simple=True, separator=".").split("."))


def _unset_fields(node: Any) -> Iterator[tuple[str, ...]]:
    for field in dataclasses.fields(node):
        value = getattr(node, field.name)
        if value is None and field.metadata.get("optional"):
            yield (field.name,)
        elif isinstance(value, Power):
            yield from ((field.name, *names) for names in _unset_fields(value))


def _replaced(node: Any, names: tuple[str, ...], value: object) -> Any:
    first, *rest = names
    inner = _replaced(getattr(node, first), tuple(rest), value) if rest else value
    return dataclasses.replace(node, **{first: inner})


def _numeric(name: str, value: object) -> float | np.ndarray:
    if isinstance(value, bool | int | float):
        return value
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"{name} is {brief(value)}; give numbers, or mark the field as static with "
            "dataclasses.field(metadata={'static': True})."
        )
    return array if array.ndim else array.item()


@contextlib.contextmanager
def blaming(where: str) -> Iterator[None]:
    """Name the place in the sweep that a refused value came from."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"sweep {where!r}: {error}") from None
