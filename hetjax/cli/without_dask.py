"""Hides Dask from xarray, which would import it. That takes a tenth of a short command's time."""

import contextlib
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any


class _Finder(PathFinder):
    """Finds modules as if Dask were not installed."""

    @classmethod
    def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return None if fullname == "dask" else super().find_spec(fullname, path, target)


@contextlib.contextmanager
def hidden() -> Iterator[None]:
    """xarray remembers what it finds. So a program that has imported it already is left alone."""
    if "xarray" not in sys.modules:
        _replace(PathFinder, _Finder)
    try:
        yield
    finally:
        reveal()


def reveal() -> None:
    _replace(_Finder, PathFinder)


def _replace(old: Any, new: Any) -> None:
    sys.meta_path[:] = [new if finder is old else finder for finder in sys.meta_path]
