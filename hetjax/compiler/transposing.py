"""Converts a strip of elements for each trial to a vector of trials for each element, and back.

Whole strips and a few shuffles are quicker than single elements, and than gather instructions.
"""

from collections.abc import Callable, Sequence

from hetjax.compiler.values import Value, pack, shuffle


def to_lanes(strips: Sequence[Value]) -> list[Value]:
    """From `width` vectors of `length` to `length` vectors of `width`; both are powers of two."""
    length = strips[0].width
    if length == 1:
        return [pack(strips)]
    return _transpose_squares([_join(strips[i::length]) for i in range(length)])


def to_strips(values: Sequence[Value]) -> list[Value]:
    """The inverse of `to_lanes`."""
    length, width = len(values), values[0].width
    if length == 1:
        return [values[0].lane(lane) for lane in range(width)]
    joined = _transpose_squares(values)
    return [
        shuffle([vector], range(start, start + length))
        for start in range(0, width, length)
        for vector in joined
    ]


def reduce_each(vectors: Sequence[Value], combine: Callable[[Value, Value], Value]) -> Value:
    """From `width` vectors of `width` to one, whose lane `i` combines all lanes of vector `i`."""
    bit = 1
    while len(vectors) > 1:
        low, high = _swaps(vectors[0].width, bit)
        pairs = zip(vectors[::2], vectors[1::2], strict=True)
        vectors, bit = [combine(shuffle(x, low), shuffle(x, high)) for x in pairs], 2 * bit
    return vectors[0]


def _join(vectors: Sequence[Value]) -> Value:
    if len(vectors) == 1:
        return vectors[0]
    halves = [_join(vectors[: len(vectors) // 2]), _join(vectors[len(vectors) // 2 :])]
    return shuffle(halves, range(2 * halves[0].width))


def _transpose_squares(vectors: Sequence[Value]) -> list[Value]:
    """Transpose each square of `n` vectors by `n` lanes, swapping one bit of both at a time."""
    vectors, width, bit = list(vectors), vectors[0].width, 1
    while bit < len(vectors):
        low, high = _swaps(width, bit)
        vectors = [
            shuffle([vectors[i & ~bit], vectors[i | bit]], high if i & bit else low)
            for i in range(len(vectors))
        ]
        bit *= 2
    return vectors


def _swaps(width: int, bit: int) -> tuple[list[int], list[int]]:
    """Return the two shuffles that swap one bit of the lane with the choice between two vectors."""
    low = [width + (lane ^ bit) if lane & bit else lane for lane in range(width)]
    high = [width + lane if lane & bit else lane ^ bit for lane in range(width)]
    return low, high
