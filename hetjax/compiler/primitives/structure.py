"""Operations that only arrange elements, in ways that are known while compiling."""

import itertools
from collections.abc import Sequence
from typing import TypeVar

from hetjax.compiler import arrays
from hetjax.compiler.arrays import Array, Strided
from hetjax.compiler.code import Code
from hetjax.compiler.loops import UNROLLED
from hetjax.compiler.primitives.emitter import Emitter
from hetjax.compiler.program import Variable

Axes = Sequence[int]
A = TypeVar("A", Strided, Array)


def _iota(code: Code, output: Variable, *, dimension: int) -> Array:
    return arrays.iota(code, output.shape, output.dtype, dimension)


def _empty(code: Code, output: Variable) -> Array:
    return arrays.full(code, output.shape, 0, output.dtype)


def _broadcast(code: Code, output: Variable, x: Array, *, broadcast_dimensions: Axes) -> Array:
    return x.broadcast(output.shape, broadcast_dimensions)


def _reshape(code: Code, output: Variable, x: Array, *, dimensions: Axes | None = None) -> Array:
    if dimensions is None and x.shape == output.shape:
        return x
    return (x if dimensions is None else x.transpose(dimensions)).reshape(output.shape)


def _squeeze(code: Code, output: Variable, x: Array, *, dimensions: Axes) -> Array:
    return x.reshape(output.shape)


def _transpose(code: Code, output: Variable, x: Array, *, permutation: Axes) -> Array:
    return x.transpose(permutation)


def _slice(
    code: Code,
    output: Variable,
    x: Array,
    *,
    start_indices: Axes,
    limit_indices: Axes,
    strides: Axes | None = None,
) -> Array:
    steps = strides or [1] * len(x.shape)
    return x.view(output.shape, tuple(map(int, start_indices)), list(enumerate(map(int, steps))))


def _reverse(code: Code, output: Variable, x: Array, *, dimensions: Axes) -> Array:
    origin = tuple(size - 1 if axis in dimensions else 0 for axis, size in enumerate(x.shape))
    return x.view(x.shape, origin, [(i, -1 if i in dimensions else 1) for i in range(len(origin))])


def _tile(code: Code, output: Variable, x: Array, *, reps: Axes) -> Array:
    paired = list(itertools.chain(*zip(reps, x.shape, strict=True)))
    return x.broadcast(paired, range(1, len(paired), 2)).reshape(output.shape)


def _split(code: Code, output: Variable, x: Array, *, sizes: Axes, axis: int) -> list[Array]:
    starts = itertools.accumulate(sizes, initial=0)
    return [_cut(x, axis, int(at), int(size)) for at, size in zip(starts, sizes, strict=False)]


def _unstack(code: Code, output: Variable, x: Array, *, axis: int) -> list[Array]:
    if len(x.shape) == 1 and x.size <= UNROLLED:  # a copy reads neighbours together
        x = x.copy()
    return [_cut(x, axis, i, 1).reshape(output.shape) for i in range(x.shape[axis])]


def _rows(code: Code, output: Variable, x: Array) -> list[Array]:
    """Return the rows where they lie, so that a loop can overwrite them."""
    return [x.row(i) for i in range(x.shape[0])]


def _concatenate(code: Code, output: Variable, *inputs: Array, dimension: int) -> Array:
    whole, start = arrays.blank_for(output.shape, *inputs), 0
    for x in inputs:
        _cut(whole, dimension, start, x.shape[dimension]).write(x)
        start += x.shape[dimension]
    return whole


def _stack(code: Code, output: Variable, *inputs: Array, axis: int) -> Array:
    shape = (*output.shape[:axis], 1, *output.shape[axis + 1 :])
    return _concatenate(code, output, *(x.reshape(shape) for x in inputs), dimension=axis)


def _pad(
    code: Code, output: Variable, x: Array, fill: Array, *, padding_config: Sequence[Axes]
) -> Array:
    if not any(map(any, padding_config)):
        return x
    # Negative padding cuts, so pad with the rest first, and then take a window.
    corner, cut, steps, shape = [], [], [], []
    for size, (low, high, gap) in zip(x.shape, padding_config, strict=True):
        corner.append(max(0, int(low)))
        cut.append(max(0, -int(low)))
        steps.append(int(gap) + 1)
        shape.append(corner[-1] + size + max(0, size - 1) * int(gap) + max(0, int(high)))
    whole = arrays.blank_for(shape, x)
    for axis, (start, step, size) in enumerate(zip(corner, steps, x.shape, strict=True)):
        end = start + size if step == 1 else start  # with gaps, all the rest is filled first
        for margin in (_cut(whole, axis, 0, start), _cut(whole, axis, end, shape[axis] - end)):
            margin.write(fill.broadcast(margin.shape))
    whole.view(x.shape, tuple(corner), list(enumerate(steps))).write(x)
    return whole.window(tuple(cut), output.shape)


def _cut(x: A, axis: int, start: int, size: int) -> A:
    corner, shape = list(x.origin), list(x.shape)
    corner[axis], shape[axis] = start, size
    return x.window(tuple(corner), shape)


EMITTERS: dict[str, Emitter] = {
    "iota": _iota,
    "empty": _empty,
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "squeeze": _squeeze,
    "transpose": _transpose,
    "slice": _slice,
    "rev": _reverse,
    "tile": _tile,
    "split": _split,
    "unstack": _unstack,
    "rows": _rows,
    "concatenate": _concatenate,
    "stack": _stack,
    "pad": _pad,
}
