"""Lets JAX take apart and rebuild dataclasses that check their arguments, and users' subclasses."""

import dataclasses
import functools
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, TypeVar

import jax

from hetjax.checks import InputError
from hetjax.numerics.arrays import PyTree

T = TypeVar("T")

#: Field metadata for a setting that is part of the compiled program, not a number fed to it.
STATIC = {"static": True}
#: For a number added after its class was released. None acts as 0 but is not a leaf, so that
#: older experiments keep their fingerprints, their marks and the meaning of their sweeps' keys.
OPTIONAL = {"optional": True}
#: For a static setting added after its class was released. Its default is not stored, for the
#: same reasons.
STATIC_LATER = {"static": True, "later": True}

#: The classes that JAX rebuilds without calling `__init__`, with their static fields.
CHECKED: dict[type, tuple[str, ...]] = {}


def checked_pytree(cls: type[T], static: tuple[str, ...] | None = None) -> type[T]:
    """Like `jax.tree_util.register_dataclass`, but JAX rebuilds without calling `__init__`.

    JAX fills pytrees with batches and placeholders, which `__post_init__` would refuse.
    """
    fields = dataclasses.fields(cls)  # type: ignore[arg-type]
    if static is None:
        static = tuple(x.name for x in fields if x.metadata.get("static"))
    dynamic = tuple(x.name for x in fields if x.init and x.name not in static)

    def flatten(node: T) -> tuple[list[tuple[Any, PyTree]], tuple[Hashable, ...]]:
        children = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in dynamic]
        return children, tuple(getattr(node, name) for name in static)

    def unflatten(settings: tuple[Hashable, ...], children: Iterable[PyTree]) -> T:
        node = object.__new__(cls)
        assign(node, **dict(zip(static + dynamic, (*settings, *children), strict=True)))
        return node

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
    CHECKED[cls] = static
    return cls


def assign(node: object, **fields: object) -> None:
    """Set fields of a frozen dataclass while it is being built."""
    vars(node).update(fields)


def rebuildable(node: T) -> T:
    """Let JAX rebuild an instance of a user's subclass of a checked pytree.

    `register_dataclass` rebuilds through `__init__`, and so through the checks that the subclass
    inherits. A class cannot be registered twice, so the instance moves to a stand-in subclass.
    """
    cls: Any = type(node)
    if cls in CHECKED or CHECKED.keys().isdisjoint(cls.__mro__) or _takes_placeholders(node):
        return node
    names = [field.name for field in dataclasses.fields(cls) if field.init]
    cached = [x for x in vars(node) if isinstance(getattr(cls, x, None), functools.cached_property)]
    if derived := [name for name in vars(node) if name not in (*names, *cached)]:
        raise InputError(
            f"{cls.__name__} sets {derived[0]!r} while it is built, and a sweep could not keep "
            "that up to date. Make it a property."
        )
    static = tuple(field.name for field in _fields_without_children(node))
    moved: T = object.__new__(_stand_in(cls, tuple(names), static))
    assign(moved, **{name: getattr(node, name) for name in names})
    return moved


def users_class(node: object) -> type:
    """Return the class that the user wrote, even if the instance has moved to a stand-in."""
    return vars(type(node)).get("_stands_in_for", type(node))


def forgotten_fields(tree: PyTree) -> Iterator[tuple[type, str]]:
    """Yield each dataclass field whose value JAX would lose in rebuilding a pytree."""
    if jax.tree_util.all_leaves([tree]):
        return
    if dataclasses.is_dataclass(tree) and type(tree) not in CHECKED:
        yield from ((type(tree), name) for name in _forgotten(tree))
    for _, child in _children(tree):
        yield from forgotten_fields(child)


def _forgotten(node: Any) -> list[str]:
    if not (others := _fields_without_children(node)):
        return []
    try:
        rebuilt = jax.tree.map(lambda leaf: leaf, node)
    except TypeError:  # `__init__` was not given a field that has no default
        return [x.name for x in others if x.default is x.default_factory is dataclasses.MISSING]
    return [x.name for x in others if _is_lost(x, getattr(node, x.name), getattr(rebuilt, x.name))]


def _is_lost(field: dataclasses.Field, before: object, after: object) -> bool:
    if callable(before) and after is not field.default:  # `__post_init__` may wrap it anew
        return dataclasses.is_dataclass(before) and repr(before) != repr(after)
    return before is not after and repr(before) != repr(after)  # arrays have no plain `==`


def _fields_without_children(node: Any) -> list[dataclasses.Field]:
    dynamic = {getattr(path[0], "name", None) for path, _ in _children(node)}
    return [x for x in dataclasses.fields(node) if x.init and x.name not in dynamic]


def _children(node: PyTree) -> list[tuple[jax.tree_util.KeyPath, PyTree]]:
    return jax.tree.leaves_with_path(node, is_leaf=lambda child: child is not node)


def _takes_placeholders(node: PyTree) -> bool:
    try:
        jax.tree.map(lambda _: object(), node)
    except (TypeError, ValueError):
        return False
    return True


@functools.cache
def _stand_in(cls: type, names: tuple[str, ...], static: tuple[str, ...]) -> type:
    """`names` is in the cache's key, since a reloader can add a field to a class."""
    own = {"__module__": cls.__module__, "__qualname__": cls.__qualname__, "_stands_in_for": cls}
    return checked_pytree(type(cls)(cls.__name__, (cls,), own), static)
