"""What all runs have in common, which the kernel may build in.

Only zeros, ones and equalities count, so that other new numbers need no new compilation.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Facts(NamedTuple):
    """Inputs are named by their positions. Building these in spares work and changes no digit."""

    filled: frozenset[tuple[int, int]] = frozenset()  # an input, and the number that fills it
    twins: frozenset[tuple[int, int]] = frozenset()  # an input, and an earlier one equal to it

    def __and__(self, other: "Facts") -> "Facts":
        return Facts(self.filled & other.filled, self.twins & other.twins)


def find(inputs: dict[int, NDArray[Any]], comparable: Collection[int]) -> Facts:
    """Return the facts that hold of some inputs, to the last bit."""
    filled = {
        (position, fill)
        for position, array in inputs.items()
        for fill in (0, 1)
        if array.size and array.flat[0] == fill and _are_same(array, np.array(fill, array.dtype))
    }
    twins = {
        (later, earlier)
        for later in comparable
        for earlier in comparable
        if earlier < later and inputs[earlier].shape == inputs[later].shape
        if inputs[earlier].dtype == inputs[later].dtype
        and _are_same(inputs[earlier], inputs[later])
    }
    return Facts(frozenset(filled), frozenset(twins))


def _are_same(one: NDArray[Any], other: NDArray[Any]) -> bool:
    bits = f"u{one.itemsize}"  # as floats, 0 and -0 would be equal
    return bool((one.view(bits) == other.view(bits)).all())
