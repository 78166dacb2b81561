"""What all runs have in common, which the kernel may build in.

Only zeros, ones, equalities, repetitions and arrays of indices count, so that other new numbers
need no new compilation.
"""

import collections
import itertools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np


class Facts(NamedTuple):
    """Inputs are named by their positions. Building these in spares work and changes no digit."""

    filled: frozenset[tuple[int, int]] = frozenset()  # an input, and the number that fills it
    equal: frozenset[tuple[int, int]] = frozenset()  # an input, and an earlier one equal to it
    limits: frozenset[tuple[int, int]] = frozenset()  # an input, and a count that it indexes
    repeats: frozenset[tuple[int, int]] = frozenset()  # an input, and an axis of equal slices

    def __and__(self, other: "Facts") -> "Facts":
        return Facts(*map(frozenset.intersection, self, other))

    def __or__(self, other: "Facts") -> "Facts":
        return Facts(*map(frozenset.union, self, other))


def find(inputs: dict[int, np.ndarray], own: Collection[int]) -> Facts:
    """Return what holds of some inputs, bit for bit. Only those in `own` vary by run."""
    filled = {
        (position, fill)
        for position, array in inputs.items()
        for fill in (0, 1)
        if array.size and array.flat[0] == fill and _are_same(array, np.array(fill, array.dtype))
    }
    alike = collections.defaultdict(list)
    for position in own:
        array = inputs[position]
        alike[array.shape, array.dtype, array.flat[:1].tobytes()].append(position)
    equal = {
        (later, earlier)
        for positions in alike.values()
        for earlier, later in itertools.combinations(sorted(positions), 2)
        if _are_same(inputs[earlier], inputs[later])
    }
    limits = {
        (position, limit)
        for position, array in inputs.items()
        if position not in own and (limit := _limit(array))
    }
    repeats = {
        (position, axis - (position in own))
        for position, array in inputs.items()
        for axis in range(position in own, array.ndim)
        if _is_repeated(np.moveaxis(array, axis, 0))
    }
    return Facts(*map(frozenset, (filled, equal, limits, repeats)))


def _is_repeated(slices: np.ndarray) -> bool:
    # Most arrays differ in their last slice, which spares a pass over all of them.
    return len(slices) > 1 and _are_same(slices[-1:], slices[:1]) and _are_same(slices, slices[:1])


def _limit(array: np.ndarray) -> int | None:
    """Return the length of an array's longest axis, if every entry is an index along it."""
    if array.dtype.kind != "i" or array.size < 2:
        return None
    return max(array.shape) if array.min() >= 0 and array.max() < max(array.shape) else None


def _are_same(one: np.ndarray, other: np.ndarray) -> bool:
    bits = f"u{one.itemsize}"  # as floats, 0 and -0 would be equal
    return bool((one.view(bits) == other.view(bits)).all())
