"""Sorting, by a network: its comparisons are fixed in advance, so all lanes make the same ones."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from hetjax.compiler import arrays, indices
from hetjax.compiler.arrays import Array, Formula
from hetjax.compiler.code import Code
from hetjax.compiler.loops import UNROLLED, each, repeat
from hetjax.compiler.primitives.arithmetic import is_nan, total_order
from hetjax.compiler.primitives.emitter import Emitter
from hetjax.compiler.program import Variable
from hetjax.compiler.values import INT32, Value, select


def _sort(
    code: Code, output: Variable, *operands: Array, dimension: int, num_keys: int
) -> list[Array]:
    def rank(x: Value) -> Value:
        # As in JAX, the two zeros are equal, and every NaN comes last.
        if x.dtype.kind == "f":
            x = select(is_nan(x), math.nan, select(x.equals(0), 0, x))
        return total_order(x)

    return _sorted(operands, dimension, num_keys, rank)[:-1]


def _top_k(code: Code, output: Variable, x: Array, *, k: int, axis: int) -> list[Array]:
    descending = _sorted([x], axis, 1, lambda value: ~total_order(value))
    return [array.window(array.origin, output.shape) for array in descending]


def _sorted(
    operands: Sequence[Array], axis: int, keys: int, rank: Callable[[Value], Value]
) -> list[Array]:
    """Sort stably by the ranks of the first `keys` operands. Return all, and then their places."""
    code, shape = operands[0].code, operands[0].shape
    places = Formula(code, shape, INT32, lambda at: indices.as_value(code, at[axis]))
    is_small = math.prod(shape) <= UNROLLED // 2
    wholes = [arrays.blank(code, shape, x.dtype, not is_small) for x in (*operands, places)]
    for whole, operand in zip(wholes, (*operands, places), strict=True):
        whole.write(operand)
    rows, length = [whole.with_last(axis) for whole in wholes], shape[axis]
    network = arrays.of_constants(code, _network(length))

    for position in each(code, rows[0].shape[:-1], UNROLLED if is_small else 1):
        for number in repeat(code, network.shape[0], network.shape[0] if is_small else 1):
            pair = [(*position, indices.clamp(network.at((number, i)), length)) for i in (0, 1)]
            lows, highs = ([row.at(at) for row in rows] for at in pair)
            swaps = highs[-1] < lows[-1]
            for key in reversed(range(keys)):
                low, high = rank(lows[key]), rank(highs[key])
                swaps = (high < low) | (high.equals(low) & swaps)
            for row, low, high in zip(rows, lows, highs, strict=True):
                row.put(pair[0], select(swaps, high, low))
                row.put(pair[1], select(swaps, low, high))
    return list(wholes)


def _network(length: int) -> NDArray[np.int32]:
    """Return the pairs of Batcher's merge exchange (Knuth, algorithm 5.2.2 M), `[pair, 2]`."""
    pairs = [np.zeros((0, 2), int)]
    bits = [1 << power for power in reversed(range(max(0, length - 1).bit_length()))]
    for bit in bits:
        for gap, wanted in [(bit, 0), *((higher - bit, bit) for higher in bits if higher > bit)]:
            lows = np.flatnonzero(np.arange(length - gap) & bit == wanted)
            pairs.append(np.stack([lows, lows + gap], 1))
    return np.concatenate(pairs).astype(np.int32)


EMITTERS: dict[str, Emitter] = {"sort": _sort, "top_k": _top_k}
