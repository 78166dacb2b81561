"""Reuses the traces of hetjax's own rules and games, for as long as their code stays as it is.

Tracing takes most of a short call's time. A user's code is traced on every call all the same, since
it may read any variable. hetjax's code reads only its own modules, which are looked at here.
"""

import functools
import sys
import threading
from collections.abc import Callable, Hashable, Iterator
from types import FunctionType, ModuleType
from typing import Any, NamedTuple, TypeVar

import jax

from hetjax.numerics.arrays import PyTree
from hetjax.numerics.cohorts import classes_in
from hetjax.numerics.editions import package_of

T = TypeVar("T")

_ROOMS = tuple(f"hetjax.{x}" for x in ("engine", "games", "learners", "numerics", "trial"))
_LIBRARIES = {"chex", "hetjax", "jax", "jaxlib", "numpy", "optax", "scipy"}
_LIBRARIES |= sys.stdlib_module_names - {"unittest"}  # a mock calls its user's code
_WRAPPERS = {classmethod, property, staticmethod}
_WRAPPERS |= {functools.cached_property, functools.partial, functools.partialmethod}
_MOST_KEPT = 32


class _Kept(NamedTuple):
    traces: Any
    modules: list[ModuleType]
    code: list[object]  # all that those modules held


_kept: dict[Hashable, _Kept] = {}  # the one that was used last comes last
_lock = threading.Lock()


def traced_once(blanks: PyTree, options: Hashable, trace: Callable[[], T]) -> T:
    """Call `trace`, unless an earlier call had the same arguments, JAX settings and code."""
    leaves, structure = jax.tree.flatten(blanks)
    key = structure, *leaves, repr(classes_in(blanks)), options, repr(jax.config.values)
    kept = _kept.get(key)
    if not kept or list(map(id, _code_in(kept.modules))) != list(map(id, kept.code)):
        traces, modules = trace(), _traced_modules()  # tracing may import a module
        kept = _Kept(traces, modules, _code_in(modules))
        if any(map(_is_foreign, kept.code)):
            return traces
    with _lock:
        _kept.pop(key, None)
        _kept[key] = kept
        if len(_kept) > _MOST_KEPT:
            del _kept[next(iter(_kept))]
    return kept.traces


def _traced_modules() -> list[ModuleType]:
    """Packages are left out. They hold no code, and gain a name with each import."""
    loaded = list(sys.modules.items())
    return [x for name, x in loaded if name.startswith(_ROOMS) and "__path__" not in vars(x)]


def _code_in(modules: list[ModuleType]) -> list[object]:
    """Return all that some modules and their classes hold. A patch or a reload replaces some."""
    found: list[object] = []
    for module in modules:
        found += (own := list(vars(module).values()))
        for cls in own:
            if isinstance(cls, type) and cls.__module__ == module.__name__:
                found += vars(cls).values()
    found += [inner for x in found if type(x) in _WRAPPERS for inner in _wrapped_by(x)]
    return found + [x.__code__ for x in found if type(x) is FunctionType]


def _wrapped_by(wrapper: object) -> Iterator[object]:
    return (getattr(wrapper, x) for x in ("fget", "func", "__func__") if hasattr(wrapper, x))


def _is_foreign(value: object) -> bool:
    """Tell whether a user has put code into hetjax, as by `QLearning.update = ...`."""
    if not callable(value):
        return False
    package = package_of(value)
    return package not in _LIBRARIES and not package.startswith("namedtuple_")
