"""Reading along a row: a vector holds one trial's neighbours, and not one element of each trial.

Each trial has its own row of a table. To give an element of that row for all trials, an array must
transpose the rows. A reduction needs no element by itself, so it can read the rows as they lie.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hetjax.compiler import indices
from hetjax.compiler.code import Code
from hetjax.compiler.indices import Index, Position
from hetjax.compiler.values import INT32, Value, constant, pack, shuffle

#: In a shorter row, reading along it saves less than joining the trials' results costs.
SHORTEST_ROW = 8


class RowReader(NamedTuple):
    """Reads an array along its last axis.

    Attributes:
        read: From a lane and a position, gives `code.width` elements from that position on.
        is_quicker: Whether this spares a transposition.
    """

    read: Callable[[int, Position], Value]
    is_quicker: bool = False


def repeating(element: Callable[[Position], Value]) -> RowReader:
    """Read an array whose elements are the same all along a row."""
    return RowReader(lambda lane, at: from_lane(element((*at[:-1], 0)), lane))


def combining(function: Callable[..., Value], readers: Sequence[RowReader]) -> RowReader:
    """Read an elementwise function of other arrays."""

    def read(lane: int, position: Position) -> Value:
        value = function(*(reader.read(lane, position) for reader in readers))
        return value.spread(value.code.width)

    return RowReader(read, any(reader.is_quicker for reader in readers))


def from_lane(value: Value, lane: int) -> Value:
    """Repeat one trial's number all over a vector."""
    width = value.code.width
    is_shared = value.width == 1 or value.known is not None
    return value.spread(width) if is_shared else shuffle([value], [lane] * width)


def counting(code: Code, first: Index, dtype: np.dtype) -> Value:
    """Return `first`, `first + 1` and so on. `first` is the same for all trials."""
    if isinstance(first, int):
        return pack([constant(code, first + i, INT32).astype(dtype) for i in range(code.width)])
    return (counting(code, 0, INT32) + indices.as_value(code, first)).astype(dtype)
