"""Reads and updates at computed positions. As in XLA, one out of range is clamped or dropped."""

import math
from collections.abc import Sequence

import numpy as np
from jax import lax

from hetjax.compiler import arrays, indices
from hetjax.compiler.arrays import Array, Formula, Lookup, Spike, Strided
from hetjax.compiler.carrying import InMemory
from hetjax.compiler.code import Code
from hetjax.compiler.indices import Index, Position
from hetjax.compiler.loops import STRIP, UNROLLED, each
from hetjax.compiler.patches import Patch, Patched
from hetjax.compiler.primitives.emitter import Body, Emitter
from hetjax.compiler.program import UPDATES, Variable
from hetjax.compiler.storage import Interleaved, Memory
from hetjax.compiler.values import BOOL, Value, constant, select

Mode = lax.GatherScatterMode

# In bytes. Smaller arrays stay in the cache, and of a longer row a turn may read only a part.
_CACHE, _LEAST_PREFETCHED, _LONGEST_PREFETCHED_ROW = 2**18, 2**13, 256


def _dynamic_slice(
    code: Code, output: Variable, x: Array, *starts: Array, slice_sizes: Sequence[int]
) -> Array:
    return x.window(_corner(x, slice_sizes, starts), output.shape)


def _dynamic_update_slice(
    code: Code, output: Variable, x: Array, update: Array, *starts: Array
) -> Array:
    always = constant(code, True, BOOL)
    return _patched(x, Patch(_corner(x, update.shape, starts), update.copy(), always))


def _gather(
    code: Code,
    output: Variable,
    x: Array,
    starts: Array,
    *,
    dimension_numbers: lax.GatherDimensionNumbers,
    slice_sizes: Sequence[int],
    mode: Mode,
    fill_value: float = 0,
) -> Array:
    within, collapsed, indexed, *batched = dimension_numbers
    points = [axis for axis in range(len(output.shape)) if axis not in within]
    shape = [output.shape[axis] for axis in within]
    windows = _Windows(starts, x.shape, slice_sizes, indexed, collapsed, *batched)
    if not points and mode != Mode.FILL_OR_DROP:
        return x.view(shape, windows.locate(())[0], windows.axes)
    source = x.computed() if output.size > x.size else x

    def element(position: Position) -> Value:
        corner, in_range = windows.locate(tuple(position[axis] for axis in points))
        value = source.view(shape, corner, windows.axes).at(tuple(position[i] for i in within))
        return select(in_range, value, fill_value) if mode == Mode.FILL_OR_DROP else value

    is_direct = starts.is_shared and isinstance(getattr(source, "storage", None), Interleaved)
    kind = Lookup if is_direct else Formula
    return kind(code, output.shape, x.dtype, element, source.cost + starts.cost)


def _scatter(
    code: Code,
    output: Variable,
    x: Array,
    starts: Array,
    updates: Array,
    *,
    dimension_numbers: lax.ScatterDimensionNumbers,
    mode: Mode,
    update_jaxpr: Body | None = None,
) -> Array:
    within, inserted, indexed, *batched = dimension_numbers
    sizes = iter(updates.shape[axis] for axis in within)
    shape = [1 if i in (*inserted, *batched[0]) else next(sizes) for i in range(len(x.shape))]
    windows = _Windows(starts, x.shape, shape, indexed, inserted, *batched)
    updates, points = updates.with_last(*within), starts.shape[:-1]

    def combine(old: Value, new: Value) -> Value:
        assert update_jaxpr
        return update_jaxpr.lower([arrays.of_values([old]), arrays.of_values([new])])[0].at()

    def patch(array: Array, point: Position) -> Patch:
        corner, in_range = windows.locate(point)
        new = updates.row(*point).reshape(shape)
        if update_jaxpr:
            new = arrays.elementwise(combine, shape, x.dtype, array.window(corner, shape), new)
        return Patch(corner, new.copy(), in_range | (mode == Mode.CLIP))

    if not updates.size:
        return x
    if math.prod(points) <= UNROLLED // 2:
        for point in each(code, points):
            x = _patched(x, patch(x, point))
        return x
    array = arrays.blank(code, x.shape, x.dtype, in_memory=True)
    array.write(x)
    for point in each(code, points, unrolled=1):
        InMemory(array).apply(patch(array, point))
    return array


class _Windows:
    """The windows that a gather or a scatter reaches: one for each point of `starts`."""

    def __init__(
        self,
        starts: Array,
        whole: Sequence[int],
        sizes: Sequence[int],
        indexed: Sequence[int],
        dropped: Sequence[int],
        batch_axes: Sequence[int],
        batch_points: Sequence[int],
    ) -> None:
        self._starts, self._indexed = starts.computed(), indexed
        self._counts = [length - size + 1 for length, size in zip(whole, sizes, strict=True)]
        self._batches = list(zip(batch_axes, batch_points, strict=True))
        self.axes = [(i, 1) for i in range(len(whole)) if i not in (*dropped, *batch_axes)]

    def locate(self, point: Position) -> tuple[Position, Value]:
        """Return a window's clamped corner, and whether it was in range."""
        corner: list[Index] = [0] * len(self._counts)
        in_range = constant(self._starts.code, True, BOOL)
        for number, axis in enumerate(self._indexed):
            start, count = self._starts.at((*point, number)), self._counts[axis]
            corner[axis] = indices.clamp(start, count)
            in_range &= (start >= 0) & (start <= min(count - 1, np.iinfo(start.dtype).max))
        for axis, place in self._batches:
            corner[axis] = point[place]
        return tuple(corner), in_range


def _corner(x: Array, sizes: Sequence[int], starts: Sequence[Array]) -> Position:
    return tuple(
        indices.clamp(start.at(), length - size + 1)
        for start, length, size in zip(starts, x.shape, sizes, strict=True)
    )


def _patched(x: Array, patch: Patch) -> Array:
    if not patch.values.size:
        return x
    if patch.values.shape == x.shape and patch.applies.known:
        return patch.values
    if len(x.shape) == 1 and patch.values.size == 1 and arrays.is_one_value(x):
        index = select(patch.applies, indices.as_value(x.code, patch.corner[0]), -1)
        return Spike(x.size, index, patch.values.at((0,)), x.at((0,)))
    patched = Patched(x.computed(), [patch])
    # Where the lanes lie side by side, a few whole vectors are written sooner than each lane.
    is_few = x.size <= 2 * STRIP and isinstance(getattr(patched.base, "storage", None), Interleaved)
    return patched if arrays.is_in_memory(patched.base) and not is_few else patched.copy()


def _prefetch(code: Code, output: Variable, index: Array, *candidates: Array) -> Array:
    """Ask for the short rows at an index, if their arrays are too large to stay in the cache."""
    large = [x for x in candidates if isinstance(x, Strided) and _bytes(x) > _LEAST_PREFETCHED]
    if code.width > 1 and sum(map(_bytes, large)) * code.width > _CACHE:
        for array in large:
            row = array.row(indices.clamp(index.at(), array.shape[0]))
            if isinstance(row.storage, Memory) and _bytes(row) <= _LONGEST_PREFETCHED_ROW:
                row.storage.prefetch(row.offset(row.origin), _bytes(row) // row.dtype.itemsize)
    return index


def _bytes(array: Strided) -> int:
    """An axis along which the elements repeat takes no memory."""
    sizes = (size for size, stride in zip(array.shape, array.strides, strict=True) if stride)
    return math.prod(sizes) * array.dtype.itemsize


EMITTERS: dict[str, Emitter] = {
    "dynamic_slice": _dynamic_slice,
    "gather": _gather,
    "prefetch": _prefetch,
    **dict.fromkeys(UPDATES, _scatter),
    "dynamic_update_slice": _dynamic_update_slice,
}
