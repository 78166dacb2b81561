"""Pytrees whose constructor checks its arguments."""

import dataclasses
from collections.abc import Hashable, Iterable
from typing import TypeVar

import jax

from hetjax.numerics.arrays import PyTree

T = TypeVar("T")

#: Field metadata for a setting that is part of the compiled program, not a number fed to it.
STATIC = {"static": True}
#: For a number that came later than its class. Left at None it acts as 0, but is no leaf, so that
#: older experiments keep their fingerprints, their marks and the meaning of their sweeps' keys.
OPTIONAL = {"optional": True}

#: The classes that JAX rebuilds without calling `__init__`.
CHECKED: set[type] = set()


def checked_pytree(cls: type[T]) -> type[T]:
    """Like `jax.tree_util.register_dataclass`, but JAX rebuilds without calling `__init__`.

    JAX fills pytrees with batches and placeholders, which `__post_init__` would refuse.
    """
    fields = dataclasses.fields(cls)  # type: ignore[arg-type]
    return register(cls, tuple(x.name for x in fields if x.metadata.get("static")))


def register(cls: type[T], static: tuple[str, ...]) -> type[T]:
    """Like `checked_pytree`, with the names of the static fields."""
    fields = dataclasses.fields(cls)  # type: ignore[arg-type]
    dynamic = tuple(x.name for x in fields if x.init and x.name not in static)

    def flatten(
        node: T,
    ) -> tuple[list[tuple[jax.tree_util.GetAttrKey, PyTree]], tuple[Hashable, ...]]:
        children = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in dynamic]
        return children, tuple(getattr(node, name) for name in static)

    def unflatten(settings: tuple[Hashable, ...], children: Iterable[PyTree]) -> T:
        node = object.__new__(cls)
        assign(node, **dict(zip(static + dynamic, (*settings, *children), strict=True)))
        return node

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
    CHECKED.add(cls)
    return cls


def assign(node: object, **fields: object) -> None:
    """Set fields of a frozen dataclass while it is being built."""
    vars(node).update(fields)
