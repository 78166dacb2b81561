"""What a sweep can set: from a key such as `alpha2_rate` to a number inside an agent."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from hetjax import checks
from hetjax.checks import InputError, brief
from hetjax.games.game import Game, check_discount, check_game
from hetjax.learners.built_in import RULES
from hetjax.learners.protocol import Agents
from hetjax.numerics.schedules import Power


class Field(NamedTuple):
    """A leaf of an agent, by the names that lead to it, such as `("alpha", "rate")`."""

    seat: int
    names: tuple[str, ...]
    number: int  # among both agents' leaves, since two may spell the same names

    def __str__(self) -> str:
        """The key that sets this field alone."""
        first, *rest = self.names
        return "_".join([f"{first}{self.seat + 1}", *rest])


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
        self._agents, self._is_stored = agents, is_stored
        self.fields: list[Field] = []
        self.unswept: dict[Setting, Value] = {"game": game, "discount": game.discount}
        self._by_key: dict[object, list[Setting]] = {"game": ["game"], "discount": ["discount"]}
        for number, ((seat, *path), leaf) in enumerate(leaves):
            field = Field(seat.idx, _names(path), number)
            self.fields.append(field)
            self.unswept[field] = _numeric(str(field), leaf)
            for key in ("_".join(field.names), str(field)):
                self._by_key.setdefault(key, []).append(field)

    def named(self, key: object) -> list[Setting]:
        """Return what a key sets: one setting, or the same field of both agents."""
        if key in self._by_key:
            # A stored experiment has run already, with the key setting all that it could.
            return self._by_key[key] if self._is_stored else _of_one_meaning(key, self._by_key[key])
        known = list(map(str, self._by_key))
        parts = [name for name in known if name.startswith(f"{key}_")]
        remedy = f"Sweep one of {', '.join(parts)}." if parts else checks.suggest(key, known)
        raise InputError(
            f"sweep key {brief(key)} is not a numeric setting of this game or these agents. "
            + remedy
        )

    def check(self, where: str, setting: Setting, value: object) -> Value:
        """Return a value as the setting's owner would hold it, so that its own checks apply."""
        try:
            if isinstance(setting, Field):
                return _numeric(where, _as_held(self._owner(setting), setting.names[-1], value))
            return check_game(value) if setting == "game" else check_discount(value)
        except ValueError as error:
            raise InputError(f"sweep {where!r}: {error}") from None

    def check_all(self, where: str, setting: Setting, values: list[object]) -> list[Value]:
        """Like `check` for each value, but a long list of numbers is judged by its two ends."""
        if set(map(type, values)) <= {int, float} and self._takes_an_interval(setting):
            numbers = checks.floats(f"sweep {where!r}", values)
            ends = (values[numbers.argmin()], values[numbers.argmax()])  # or the first NaN
            if all(type(self.check(where, setting, end)) is float for end in ends):
                return numbers.tolist()
        return [self.check(where, setting, value) for value in values]

    def agents_with(self, leaves: Sequence[object]) -> Agents:
        """Return the agents with a new value, or array of values, for each of `fields`."""
        return jax.tree.unflatten(self._structure, leaves)

    def _takes_an_interval(self, setting: Setting) -> bool:
        """Tell whether all numbers between two accepted ones are accepted, as in our own fields."""
        if isinstance(setting, Field):
            return type(self._owner(setting)) in (Power, *RULES.values())
        return setting == "discount"

    def _owner(self, field: Field) -> object:
        owner: object = self._agents[field.seat]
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


def _as_held(owner: Any, name: str, value: object) -> object:
    if not hasattr(owner, name) or not dataclasses.is_dataclass(type(owner)):
        return value
    return getattr(dataclasses.replace(owner, **{name: value}), name)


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
