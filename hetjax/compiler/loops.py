"""Repetition: unrolled while it is short, and a real loop when it is long.

A Python `for` over one of these generators writes its body once for each index that it yields. A
real loop yields one index, its counter.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

from hetjax.compiler.code import Code
from hetjax.compiler.indices import Index, Linear, Position, Term
from hetjax.compiler.values import INT32, Value, constant, select

#: The most elements that are written out one by one, and held in registers.
UNROLLED = 32
#: Neighbours in a row are read, written and summed in strips of this many.
STRIP = 4


class Mutable:
    """A value that changes from one turn of a loop to the next. It keeps its first width."""

    def __init__(self, first: Value) -> None:
        self._first, self._code = first, first.code
        self._pointer = self._code.at_entry(f"alloca {first.type}")
        self.set(first)

    def get(self) -> Value:
        first = self._first
        text = self._code.assign(f"load {first.type}, ptr {self._pointer}")
        return Value(self._code, text, first.dtype, first.width)

    def set(self, value: Value) -> None:
        self._code.do(f"store {value.spread(self._first.width).typed}, ptr {self._pointer}")


def count_to(limit: Value) -> Iterator[Value]:
    counter = Mutable(limit.like(0))
    with limit.code.loop():
        number = counter.get()
        limit.code.leave_unless((number < limit).text)
        yield number
        counter.set(number.binary("add nuw nsw", 1))


def repeat(code: Code, count: int, unrolled: int = 1) -> Iterator[Index]:
    if count <= unrolled:
        yield from range(count)
        return
    for number in count_to(constant(code, count, INT32)):
        yield Linear((Term(number, count),))


def each(code: Code, shape: Sequence[int], unrolled: int = UNROLLED) -> Iterator[Position]:
    """Go through an array's positions in C order, with at most `unrolled` of them in a turn."""
    if math.prod(shape) <= max(1, unrolled):
        yield from itertools.product(*map(range, shape))
        return
    size, *rest = shape
    is_row = math.prod(rest) == 1 and unrolled >= STRIP
    for index in _in_strips(code, size) if is_row else repeat(code, size):
        for others in each(code, rest, unrolled):
            yield index, *others


def fold(
    span: range,
    step: Callable[[Index, list[Value]], Sequence[Value]],
    first: Sequence[Value],
    width: int,
    unrolled: int = UNROLLED,
) -> list[Value]:
    """Apply `step` to values of up to `width` lanes, for each index of `span`."""
    if len(span) <= unrolled:
        values = list(first)
        for number in span:
            values = list(step(number, values))
        return values
    mutables = [Mutable(value.spread(width)) for value in first]
    for (index,) in each(first[0].code, (len(span),), unrolled):
        values = list(step(index + span.start, [mutable.get() for mutable in mutables]))
        for mutable, value in zip(mutables, values, strict=True):
            mutable.set(value)
    return [mutable.get() for mutable in mutables]


def needed_lanes(code: Code) -> Iterator[Index]:
    """Go through the lanes whose results are needed, one at a time."""
    if code.mask is None or code.mask.width == 1:
        yield from repeat(code, code.width)
        return
    remaining = Mutable(code.mask.bits())
    with code.loop():
        bits = remaining.get()
        code.leave_unless(bits.differs(0).text)
        lowest = code.call("llvm.cttz.i32", "i32", ("i32", bits.text), ("i1", "false"))
        yield Linear((Term(Value(code, lowest, INT32), code.width),))
        remaining.set(bits & (bits - 1))


def select_lazily(test: Value, yes: Callable[[], Value], no: Value, is_rare: bool = False) -> Value:
    """Like `select`, but `yes` is computed only if some lane wants it."""
    if test.known is not None:
        return yes() if test.known else no
    code = test.code
    chosen = Mutable(no.spread(code.width))
    with code.when(test.any().text, is_rare):
        chosen.set(select(test, yes(), no))
    return chosen.get()


def _in_strips(code: Code, size: int) -> Iterator[Index]:
    for strip in repeat(code, size // STRIP):
        yield from (strip * STRIP + i for i in range(STRIP))
    yield from range(size - size % STRIP, size)
