"""A file keeps no Python code. In a reopened experiment, `Unstored` takes the code's place."""

import dataclasses
import functools
import hashlib
import inspect
import types
from collections.abc import Iterable, Iterator
from typing import NoReturn, Self

import jax
import numpy as np
from jax.tree_util import GetAttrKey

from hetjax.checks import InputError

_Clocks = tuple[tuple[str, str], ...]  # of its schedules, by their names
_Names = tuple[str, tuple[str, ...], _Clocks]  # of the code, and of its settings


@jax.tree_util.register_pytree_with_keys_class
@dataclasses.dataclass(frozen=True)
class Unstored:
    """The name of a rule or function, and its numeric settings, which a sweep can still name."""

    name: str
    settings: dict[str, object] = dataclasses.field(default_factory=dict)
    logit_temperature: float | None = None  # a result has it for each cell
    clocks: _Clocks = ()

    def __call__(self, *_: object, **__: object) -> NoReturn:
        raise self.error()

    def error(self) -> InputError:
        return InputError(
            f"this experiment used Python code ({self.name}), which a result cannot store; "
            "repeat it with the script that made it."
        )

    def tree_flatten_with_keys(self) -> tuple[list[tuple[GetAttrKey, object]], _Names]:
        leaves = [(GetAttrKey(key), value) for key, value in self.settings.items()]
        return leaves, (self.name, tuple(self.settings), self.clocks)

    @classmethod
    def tree_unflatten(cls, names: _Names, values: Iterable[object]) -> Self:
        name, keys, clocks = names
        return cls(name, dict(zip(keys, values, strict=True)), clocks=clocks)


def name_of(code: object) -> str:
    """Return the name under which a function or a rule is stored."""
    if isinstance(code, Unstored):
        return code.name
    return getattr(code, "__qualname__", type(code).__qualname__)


def digest_of(functions: Iterable[object]) -> str:
    """Digest some functions' bytecode, and the numbers, texts and helpers that they name.

    An edit inside a library, or inside a list or another object that they read, is not seen.
    """
    return hashlib.sha256(repr([*_contents(tuple(functions), set())]).encode()).hexdigest()


def _contents(value: object, seen: set[int]) -> Iterator[object]:
    if isinstance(value, bool | int | float | str | bytes | np.generic | None):
        yield value
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        yield hashlib.sha256(value.tobytes()).digest()
    elif isinstance(value, tuple):
        for item in value:
            yield from _contents(item, seen)
    elif isinstance(value, functools.partial):
        yield from _contents((value.func, value.args, *value.keywords.items()), seen)
    elif isinstance(value, types.CodeType):
        yield from _contents((value.co_code, value.co_names, value.co_consts), seen)
    elif isinstance(value, types.FunctionType) and id(value) not in seen:
        seen.add(id(value))
        named = (value.__globals__.get(name) for name in value.__code__.co_names)
        own = [
            x
            for x in named
            if not callable(x) or getattr(x, "__module__", None) == value.__module__
        ]
        cells = inspect.getclosurevars(value).nonlocals.values()
        defaults = value.__defaults__, *(value.__kwdefaults__ or {}).items()
        yield from _contents((value.__code__, defaults, *cells, *own), seen)
