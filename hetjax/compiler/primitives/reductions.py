"""Sums, extremes and matrix products.

The order of a reduction depends on its length alone. A short one runs from left to right. A longer
one keeps four partial results, combines them in pairs, and then takes in what is left over.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hetjax.compiler import arrays
from hetjax.compiler.along import SHORTEST_ROW
from hetjax.compiler.arrays import Array, Formula, Strided
from hetjax.compiler.code import Code
from hetjax.compiler.indices import Index, Position
from hetjax.compiler.loops import STRIP, UNROLLED, each, fold, needed_lanes
from hetjax.compiler.primitives import unordered
from hetjax.compiler.primitives.arithmetic import maximum, minimum
from hetjax.compiler.primitives.emitter import Emitter
from hetjax.compiler.program import Variable
from hetjax.compiler.storage import Memory
from hetjax.compiler.values import Value, constant, fma

Combine = Callable[[Value, Value], Value]
Axes = Sequence[int]


def _reduction(combine: Combine, identity: float) -> Emitter:
    """`identity` is the result for no elements."""

    def emit(code: Code, output: Variable, *factors: Array, axes: Axes) -> Array:
        shape = np.broadcast_shapes(*(factor.shape for factor in factors))
        length = math.prod(shape[axis] for axis in axes)
        if not length:
            return arrays.full(code, output.shape, _as_dtype(identity, output.dtype), output.dtype)
        rows = [
            x.broadcast(shape).with_last(*axes).reshape((*output.shape, length)) for x in factors
        ]
        if length >= SHORTEST_ROW and len(rows) == 1 and is_unordered(combine, output.dtype):
            neutral = constant(code, _as_dtype(identity, output.dtype), output.dtype)
            return _by_row(rows[0], output, lambda row: unordered.reduce(row, combine, neutral))
        return _reduce_rows(combine, rows)

    return emit


def is_unordered(combine: Combine, dtype: np.dtype) -> bool:
    return dtype.kind != "f" or combine in (maximum, minimum)


def _by_row(rows: Array, output: Variable, reduce: Callable[[Array], Value]) -> Array:
    def element(position: Position) -> Value:
        return reduce(Array.row(rows, *position) if position else rows).astype(output.dtype)

    cost = min(rows.shape[-1], UNROLLED) * rows.cost
    return Formula(rows.code, output.shape, output.dtype, element, cost)


def _as_dtype(identity: float, dtype: np.dtype) -> float | np.generic:
    """Among whole numbers, -1 has every bit set, and the infinities stand for the two ends."""
    if dtype.kind == "f":
        return identity
    if math.isfinite(identity):
        return np.int8(identity).astype(dtype)
    if dtype.kind == "b":
        return identity > 0
    return np.iinfo(dtype).max if identity > 0 else np.iinfo(dtype).min


def _reduce_rows(combine: Combine, rows: Sequence[Array]) -> Array:
    """Reduce the last axis of one array, or sum it for the product of two."""
    code, (*shape, length), dtype = rows[0].code, rows[0].shape, rows[0].dtype
    strips = length // STRIP if length >= 2 * STRIP else 0

    def take_in(total: Value | None, factors: Sequence[Value]) -> Value:
        if total is None:
            return functools.reduce(operator.mul, factors)
        return fma(factors[0], factors[1], total) if factors[1:] else combine(total, factors[0])

    def read(position: Position, index: Index) -> list[Value]:
        return [row.at((*position, index)) for row in rows]

    def across_lanes(position: Position) -> list[Value]:
        def step(strip: Index, totals: Sequence[Value | None]) -> list[Value]:
            return [take_in(x, read(position, strip * STRIP + i)) for i, x in enumerate(totals)]

        # Written out, the sum of one repeated value is folded, or leaves the loop over stages.
        unrolled = UNROLLED if all(map(arrays.is_one_value, rows)) else STRIP * 2
        return fold(range(1, strips), step, step(0, [None] * STRIP), code.width, unrolled)

    partials = _within_lanes(take_in, rows) if strips and all(map(_is_contiguous, rows)) else None

    def element(position: Position) -> Value:
        total = None
        if strips:
            kept = partials and [partials.at((*position, i)) for i in range(STRIP)]
            a, b, c, d = kept or across_lanes(position)
            total = combine(combine(a, b), combine(c, d))
        for index in range(strips * STRIP, length):
            total = take_in(total, read(position, index))
        assert total is not None
        return total

    cost = STRIP if partials else min(length, UNROLLED) * max(row.cost for row in rows)
    return Formula(code, shape, dtype, element, cost)


def _is_contiguous(row: Array) -> bool:
    is_dense = isinstance(row, Strided) and row.strides[-1] == 1
    return is_dense and isinstance(row.storage, Memory) and row.storage.spacing == 1  # type: ignore[attr-defined]


def _within_lanes(
    take_in: Callable[[Value | None, Sequence[Value]], Value], rows: Sequence[Any]
) -> Array:
    """Return the partial results, `[..., STRIP]`, of rows that are contiguous for each trial.

    A vector then holds neighbours in one trial's row, and nothing has to be gathered.
    """
    code, (*shape, length) = rows[0].code, rows[0].shape
    storage = Memory.scratch(code, rows[0].dtype, math.prod(shape) * STRIP)
    partials = Strided(storage, (*shape, STRIP))

    def reduce(lane: Index, position: Position) -> Value:
        def step(strip: Index, totals: Sequence[Value | None]) -> list[Value]:
            at = (*position, strip * STRIP)
            factors = [x.storage.load_in_lane(lane, x.offset(at), STRIP) for x in rows]
            return [take_in(totals[0], factors)]

        return fold(range(1, length // STRIP), step, step(0, [None]), STRIP, STRIP * 2)[0]

    for lane in needed_lanes(code):
        for position in each(code, shape, UNROLLED // 2):
            storage.store_in_lane(lane, partials.offset((*position, 0)), reduce(lane, position))
    return partials


def _dot_general(
    code: Code,
    output: Variable,
    left: Array,
    right: Array,
    *,
    dimension_numbers: Sequence[Sequence[Axes]],
) -> Array:
    summed, shared = dimension_numbers
    shape = (*output.shape, *(left.shape[axis] for axis in summed[0]))
    batch, inner = range(len(shared[0])), range(len(output.shape), len(shape))
    own = iter(range(len(batch), len(output.shape)))
    factors = []
    for side, x in enumerate((left, right)):
        if x.dtype != output.dtype:
            x = arrays.elementwise(lambda x: x.astype(output.dtype), x.shape, output.dtype, x)
        places = dict(zip((*shared[side], *summed[side]), (*batch, *inner), strict=True))
        order = [places[axis] if axis in places else next(own) for axis in range(len(x.shape))]
        factors.append(x.broadcast(shape, order))
    product = EMITTERS["reduce_sum"](code, output, *factors, axes=inner)
    assert isinstance(product, Array)
    return product


def _position_of_extreme(beats: Combine) -> Emitter:
    """The first of the extremes, or the first NaN."""

    def emit(code: Code, output: Variable, x: Array, *, axes: Axes) -> Array:
        find = functools.partial(unordered.position_of_extreme, beats=beats)
        return _by_row(x.with_last(*axes) if output.shape else x, output, find)

    return emit


def _running(combine: Combine) -> Emitter:
    """Each result is the one before it, combined with one more element."""

    def emit(code: Code, output: Variable, x: Array, *, axis: int, reverse: bool) -> Array:
        x, whole, length = x.computed(), arrays.blank(code, x.shape, x.dtype), x.shape[axis]
        source, target = x.with_last(axis), whole.with_last(axis)

        def scan(position: Position) -> None:
            def step(index: Index, total: Sequence[Value]) -> list[Value]:
                at = (*position, length - 1 - index if reverse else index)
                value = functools.reduce(combine, [*total, source.at(at)])
                target.put(at, value)
                return [value]

            fold(range(1, length), step, step(0, []), code.width)

        for position in each(code, source.shape[:-1], UNROLLED // length):
            scan(position)
        return whole

    return emit


EMITTERS: dict[str, Emitter] = {
    "reduce_sum": _reduction(operator.add, 0),
    "reduce_prod": _reduction(operator.mul, 1),
    "reduce_max": _reduction(maximum, -math.inf),
    "reduce_min": _reduction(minimum, math.inf),
    "reduce_and": _reduction(operator.and_, -1),
    "reduce_or": _reduction(operator.or_, 0),
    "reduce_xor": _reduction(operator.xor, 0),
    "dot_general": _dot_general,
    "argmax": _position_of_extreme(operator.gt),
    "argmin": _position_of_extreme(operator.lt),
    "cumsum": _running(operator.add),
    "cumprod": _running(operator.mul),
    "cummax": _running(maximum),
    "cummin": _running(minimum),
}
