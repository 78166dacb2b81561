"""Argument checks whose errors name the argument, its value and the remedy."""

import decimal
import difflib
import inspect
import math
import numbers
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")

_REAL = (numbers.Real, decimal.Decimal, np.bool_, np.ndarray, jax.Array)


class InputError(ValueError):
    """An argument, config or file that hetjax cannot accept."""


def brief(value: object) -> str:
    """Show a value within a message, however large it is."""
    if isinstance(value, np.generic):
        value = value.item()
    shortener = reprlib.Repr()
    shortener.maxstring = shortener.maxother = 60
    return shortener.repr(value)


def suggest(name: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or else lists them."""
    known = list(known)
    by_lower_case = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name)[:100].lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"Choose from: {', '.join(known)}."


def one_of(name: str, value: object, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} is {brief(value)}, which is unknown. {suggest(value, options)}")
    return value


def call_with(function: Callable[..., T], arguments: Mapping[str, object]) -> T:
    """Call a function with arguments from a file, naming any that is unknown or missing."""
    parameters = inspect.signature(function).parameters
    if unknown := [name for name in arguments if name not in parameters]:
        name = unknown[0]
        raise InputError(f"{brief(name)} is not a known key. {suggest(name, parameters)}")
    for name, parameter in parameters.items():
        if name not in arguments and parameter.default is parameter.empty:
            raise InputError(f"{name} is missing; add it.")
    return function(**arguments)


def floats(name: str, value: object) -> NDArray[np.float64]:
    """Copy real numbers into a float64 array. A masked entry becomes NaN."""
    try:
        value = _unmasked(value)
        # As objects, one long word among many numbers does not widen them all.
        array = np.asarray(value, object if isinstance(value, list) else None)
        kinds = set(map(type, array.ravel())) if array.dtype.kind == "O" else {array.dtype.type}
        if all(issubclass(kind, _REAL) for kind in kinds):
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError, RecursionError):
        pass
    raise InputError(
        f"{name} is {brief(value)}; give a number, or an array of numbers with rows of one length."
    )


def _unmasked(value: object) -> object:
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "biufO":
        return np.ma.filled(value.astype(np.float64), np.nan)
    if isinstance(value, list | tuple) and not set(map(type, value)) <= {int, float}:
        return (list if isinstance(value, list) else tuple)(map(_unmasked, value))
    return value


def within(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> Any:
    """Return a setting as a float or a float64 array, finite and in [low, high].

    A traced value cannot be checked, and passes, so that agents can be built under `vmap`.
    """
    if isinstance(value, jax.core.Tracer):
        return value
    if type(value) is float and low <= value <= high and math.isfinite(value):
        return value
    array = floats(name, value)
    wrong = ~(np.isfinite(array) & (low <= array) & (array <= high))
    if wrong.any():
        wanted = f" of at least {low:g}" if math.isfinite(low) else ""
        wanted = f" from {low:g} to {high:g}" if math.isfinite(high) else wanted
        raise InputError(f"{name} is {brief(array[wrong][0])}; give a finite number{wanted}.")
    return array if array.ndim else float(array)


def number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> Any:
    """Like `within`, for a setting that is a single number."""
    checked = within(name, value, low, high)
    if isinstance(checked, np.ndarray):
        raise InputError(f"{name} is {brief(value)}; give one number, or sweep it to try several.")
    return checked


def positive(name: str, value: object) -> Any:
    checked = number(name, value)
    if isinstance(checked, float) and checked <= 0:
        raise InputError(f"{name} is {brief(value)}; give a number above 0.")
    return checked


def flag(name: str, value: Any) -> Any:
    """Return a yes-or-no setting as a bool; 0 and 1 stand for False and True."""
    if isinstance(value, bool | jax.core.Tracer):
        return value
    if isinstance(value, list) or np.ndim(value) or value not in (0, 1):
        raise InputError(f"{name} is {brief(value)}; give true or false.")
    return bool(value)


def whole(name: str, value: Any, low: int, high: int = 2**63 - 1) -> int:
    """Return an integer in [low, high]. A float such as 1e5 counts if it is exactly whole."""
    if isinstance(value, np.ndarray | jax.Array) and value.ndim == 0:
        value = value.item()
    exact = isinstance(value, numbers.Integral) or (
        isinstance(value, float | np.floating) and float(value).is_integer() and value <= 2**53
    )
    if not exact or isinstance(value, bool) or not low <= value <= high:
        reach = f"from {low} to {high:,}" if exact and value > high else f"of at least {low}"
        raise InputError(f"{name} is {brief(value)}; give a whole number {reach}.")
    return int(value)
