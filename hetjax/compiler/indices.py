"""Positions in arrays, each with bounds that are known while compiling.

A number becomes an index only through `clamp` or as a loop's counter. Every access to memory can
therefore be proved to lie within its array before the kernel exists.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from hetjax.compiler.code import Code
from hetjax.compiler.values import BOOL, INT32, Value, constant, intrinsic


class Term(NamedTuple):
    """`stride * value`, for an `int32` from 0 to `extent - 1`."""

    value: Value
    extent: int
    stride: int = 1


@dataclasses.dataclass(frozen=True)
class Linear:
    """An index that is known only when the kernel runs: `fixed` plus its terms."""

    terms: tuple[Term, ...]
    fixed: int = 0

    def __add__(self, other: "Index") -> "Index":
        merged = {term.value.text: term for term in self.terms}
        for term in terms_of(other):
            earlier = merged.get(term.value.text, term._replace(stride=0))
            # One number may index axes of two lengths. It is then below both.
            extent = min(earlier.extent, term.extent)
            merged[term.value.text] = Term(earlier.value, extent, earlier.stride + term.stride)
        terms = tuple(term for term in merged.values() if term.stride)
        return linear(terms, self.fixed + fixed_part(other))

    __radd__ = __add__

    def __mul__(self, factor: int) -> "Index":
        terms = tuple(term._replace(stride=term.stride * factor) for term in self.terms if factor)
        return linear(terms, self.fixed * factor)

    def __sub__(self, other: "Index") -> "Index":
        return self + other * -1

    def __rsub__(self, other: int) -> "Index":
        return self * -1 + other


Index = int | Linear
Position = tuple[Index, ...]


def linear(terms: tuple[Term, ...], fixed: int = 0) -> Index:
    return Linear(terms, fixed) if terms else fixed


def terms_of(index: Index) -> tuple[Term, ...]:
    return index.terms if isinstance(index, Linear) else ()


def varying(index: Index) -> list[Term]:
    """Return the terms that differ from lane to lane."""
    return [term for term in terms_of(index) if term.value.width > 1]


def fixed_part(index: Index) -> int:
    return index.fixed if isinstance(index, Linear) else index


def bounds(index: Index) -> tuple[int, int]:
    """Return the least and the greatest that an index can be."""
    reaches = [term.stride * (term.extent - 1) for term in terms_of(index)]
    fixed = fixed_part(index)
    return fixed + sum(min(0, x) for x in reaches), fixed + sum(max(0, x) for x in reaches)


def key(index: Index) -> tuple[object, ...]:
    return fixed_part(index), *((term.value.text, term.stride) for term in terms_of(index))


def as_value(code: Code, index: Index) -> Value:
    total = constant(code, fixed_part(index), INT32)
    for term in terms_of(index):
        total = term.value * term.stride + total
    return total


def clamp(number: Value, count: int) -> Index:
    """Return the nearest index from 0 to `count - 1`, for an integer of any dtype."""
    if count == 1 or number.known is not None:
        return min(max(int(number.known or 0), 0), count - 1)
    if number.limit and number.limit <= count:
        return Linear((Term(number.astype(INT32), count),))
    if number.dtype.kind == "i":
        number = intrinsic("smax", number, 0)
    if count <= np.iinfo(number.dtype).max:
        number = intrinsic(f"{number.sign}min", number, count - 1)
    return Linear((Term(number.astype(INT32), count),))


def confine(code: Code, index: Index, count: int) -> tuple[Index, Value]:
    """Return an index clamped from 0 to `count - 1`, and whether it was there already."""
    least, greatest = bounds(index)
    if least >= 0 and greatest < count:
        return index, constant(code, True, BOOL)
    if least >= count or greatest < 0:
        return 0, constant(code, False, BOOL)
    value = as_value(code, index)
    return clamp(value, count), value.view(np.uint32) < count


def ravel(position: Position, strides: tuple[int, ...]) -> Index:
    return sum(index * stride for index, stride in zip(position, strides, strict=True))


def unravel(code: Code, flat: Index, shape: tuple[int, ...]) -> Position:
    if isinstance(flat, int):
        return tuple(map(int, np.unravel_index(flat, shape)))
    number, position = as_value(code, flat), []
    for size, stride in zip(shape, strides_of(shape), strict=True):
        digit = number.binary("udiv", stride).binary("urem", size)
        position.append(Linear((Term(digit, size),)) if size > 1 else 0)
    return tuple(position)


def strides_of(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the strides of an array in C order."""
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
