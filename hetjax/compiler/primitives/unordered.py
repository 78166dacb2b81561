"""Reductions whose result does not depend on their order: extremes, and all those of integers.

They read a row in groups of neighbours, and keep a partial result for each vector of a group. A
group has a vector for each trial if the row is read along, and else a vector for each element.
"""

import functools
import operator
from collections.abc import Callable, Sequence

import numpy as np

from hetjax.compiler import along, arrays, indices
from hetjax.compiler.arrays import Array, Spike
from hetjax.compiler.indices import Index
from hetjax.compiler.loops import STRIP, UNROLLED, Mutable, fold
from hetjax.compiler.primitives.arithmetic import bits_of, is_nan, maximum, minimum
from hetjax.compiler.transposing import reduce_each
from hetjax.compiler.values import BOOL, INT32, Value, constant, select

Combine = Callable[[Value, Value], Value]

_BEATS: dict[Combine, Combine] = {maximum: operator.gt, minimum: operator.lt}
_LONGEST_COUNTED = 2**24  # a float32 holds every position up to here


def reduce(row: Array, combine: Combine, identity: Value) -> Value:
    """Reduce an array of one axis. For floats, `combine` is `maximum` or `minimum`."""
    if row.dtype.kind != "f":
        return _pass(row, combine, identity)[0]
    best, saw_nan = _plain_extreme(row, _BEATS[combine])
    # Of two zeros, a plain comparison may have kept the wrong one.
    wrong_zero = bits_of(best.like(-0.0 if combine is maximum else 0.0))

    def exact() -> Value:
        def step(index: Index, total: list[Value]) -> list[Value]:
            return [combine(total[0], row.at((index,)))]

        return fold(range(row.size), step, [identity], row.code.width, unrolled=0)[0]

    return _mended(best, saw_nan | bits_of(best).equals(wrong_zero), exact)


def position_of_extreme(row: Array, beats: Combine) -> Value:
    """Return the position of the first extreme, or of the first NaN, as an `int32`."""
    if isinstance(row, Spike) and row.size > 1:
        return _position_in_spike(row, beats)
    if row.dtype.kind != "f" or not along.SHORTEST_ROW <= row.size <= _LONGEST_COUNTED:
        return _position_in_one_pass(row, beats, UNROLLED)
    code, row = row.code, row if _reader(row) else row.computed()
    best, saw_nan = _plain_extreme(row, beats)
    # The first extreme is the one that is furthest from the end.
    distances = arrays.elementwise(
        lambda x, best, position: select(x.equals(best), row.size - position, 0),
        row.shape,
        row.dtype,
        row,
        arrays.of_values([best]),
        arrays.iota(code, row.shape, row.dtype, 0),
    )
    furthest, _ = _pass(distances, _plain(operator.gt), best.like(-np.inf), is_idempotent=True)
    position = row.size - furthest.as_whole_number()
    position = _mended(position, saw_nan, lambda: _position_in_one_pass(row, beats, unrolled=0))
    return position.below(row.size)


def _position_in_spike(row: Spike, beats: Combine) -> Value:
    """Only a spike that wins, or one that loses in the first place, moves the answer from 0."""
    is_in_range = (row.index >= 0) & (row.index < row.size)
    wins = is_in_range & _wins(row.inside, row.outside, beats)
    is_second = row.index.equals(0) & _wins(row.outside, row.inside, beats)
    return select(wins, row.index, is_second.astype(row.index.dtype)).astype(INT32).below(row.size)


def _wins(value: Value, other: Value, beats: Combine) -> Value:
    return beats(value, other) | (is_nan(value) & ~is_nan(other))


def _position_in_one_pass(row: Array, beats: Combine, unrolled: int) -> Value:
    def step(index: Index, best: list[Value]) -> list[Value]:
        value = row.at((index,))
        wins = _wins(value, best[0], beats)
        number = indices.as_value(row.code, index)
        return [select(wins, value, best[0]), select(wins, number, best[1])]

    first = row.at((0,)), constant(row.code, 0, INT32)
    return fold(range(1, row.size), step, first, row.code.width, unrolled)[1]


def _plain_extreme(row: Array, beats: Combine) -> tuple[Value, Value]:
    worst = constant(row.code, -np.inf if beats is operator.gt else np.inf, row.dtype)
    return _pass(row, _plain(beats), worst, is_idempotent=True)


def _plain(beats: Combine) -> Combine:
    """One instruction, where `maximum` takes five. It is right except for NaNs and zeros."""
    return lambda x, y: select(beats(x, y), x, y)


def _mended(quick: Value, is_doubtful: Value, exact: Callable[[], Value]) -> Value:
    """Return `quick`; or the exact result for all lanes, if there is a doubt in any."""
    code = quick.code
    chosen = Mutable(quick.spread(code.width))
    with code.when(is_doubtful.any().text, is_rare=True):
        chosen.set(exact())
    return chosen.get()


def _pass(
    row: Array, combine: Combine, identity: Value, is_idempotent: bool = False
) -> tuple[Value, Value]:
    """Return the result, and a test that holds in some lane if any trial's row has a NaN."""
    code, reader = row.code, _reader(row)
    size = code.width if reader else STRIP

    def read(start: Index, count: int = size) -> list[Value]:
        if reader:
            return [reader.read(lane, (start,)) for lane in range(size)]
        return [row.at((start + i,)) for i in range(count)]

    def take_in(group: Sequence[Value], totals: list[Value]) -> list[Value]:
        *partials, saw_nan = totals
        nans = map(is_nan, group) if row.dtype.kind == "f" else ()
        partials[: len(group)] = map(combine, partials, group)
        return [*partials, functools.reduce(operator.or_, nans, saw_nan)]

    groups, rest = divmod(row.size, size)
    totals = fold(
        range(groups),
        lambda number, totals: take_in(read(number * size), totals),
        [*[identity] * size, constant(code, False, BOOL)],
        code.width,
        UNROLLED // STRIP,
    )
    if rest and reader:  # the last group ends with the row, and so overlaps the one before it
        is_new = along.counting(code, 0, INT32) >= size - rest
        last = read(row.size - size)
        last = last if is_idempotent else [select(is_new, x, identity) for x in last]
        totals = take_in(last, totals)
    elif rest:
        totals = take_in(read(row.size - rest, rest), totals)
    *partials, saw_nan = totals
    if reader:
        return reduce_each(partials, combine), saw_nan
    a, b, c, d = partials
    return combine(combine(a, b), combine(c, d)), saw_nan


def _reader(row: Array) -> along.RowReader | None:
    return row.reader if row.reader and row.reader.is_quicker else None
