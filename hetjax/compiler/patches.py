"""Updated arrays. An update is held as a patch beside its array, which stays as it is."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hetjax.compiler import along, indices
from hetjax.compiler.along import RowReader
from hetjax.compiler.arrays import Array, Strided, blank, full
from hetjax.compiler.indices import Index, Position
from hetjax.compiler.program import Shape
from hetjax.compiler.values import BOOL, INT32, Value, constant, select


class Patch(NamedTuple):
    """New values for a window of an array, in the lanes where `applies`."""

    corner: Position
    values: Strided  # in storage of their own
    applies: Value


class RowPatches(NamedTuple):
    """A patch for each row of an array, as a loop over the rows has made them."""

    corners: Sequence[int | Strided]  # for each axis of a row: one index for all, or `[row]`
    values: Strided  # [row, ...]
    flags: Array  # [row]: the lanes in which each row's patch applies
    applies: Value  # the lanes in which any of them does

    @classmethod
    def like(cls, patch: Patch, rows: int) -> "RowPatches":
        """Reserve memory for the patches that a loop's body makes in the way of `patch`."""
        code, values = patch.values.code, patch.values
        corners = [
            x if isinstance(x, int) else blank(code, (rows,), INT32, True) for x in patch.corner
        ]
        is_sure = bool(patch.applies.known)
        flags = full(code, (rows,), True, BOOL) if is_sure else blank(code, (rows,), BOOL, True)
        stack = blank(code, (rows, *values.shape), values.dtype, in_memory=True)
        return cls(corners, stack, flags, constant(code, True, BOOL))

    def put(self, row: Index, patch: Patch) -> None:
        for stored, index in zip(self.corners, patch.corner, strict=True):
            if not isinstance(stored, int):
                stored.put((row,), indices.as_value(stored.code, index))
        self.values.row(row).write(patch.values)
        if isinstance(self.flags, Strided) and not patch.applies.known:
            self.flags.put((row,), patch.applies)

    def of_row(self, row: Index, shape: Shape) -> Patch:
        """Return the patch of one row, whose shape is `shape`."""
        sizes = zip(self.corners, shape, self.values.shape[1:], strict=True)
        corner = tuple(
            x if isinstance(x, int) else indices.clamp(x.at((row,)), whole - size + 1)
            for x, whole, size in sizes
        )
        return Patch(corner, self.values.row(row), self.flags.at((row,)) & self.applies)


AnyPatch = Patch | RowPatches


class Patched(Array):
    """An array with some windows replaced, in order. The array itself is not touched."""

    def __init__(self, base: Array, patches: Sequence[AnyPatch]) -> None:
        super().__init__(base.code, base.shape, base.dtype)
        self.base: Array = base.base if isinstance(base, Patched) else base
        self.patches: tuple[AnyPatch, ...] = (*patches_of(base), *patches)
        self.cost = self.base.cost + len(self.patches)

    def at(self, position: Position = ()) -> Value:
        value = self.base.at(position)
        for patch, within, inside in self._covering(position):
            value = select(inside, patch.values.at(within), value)
        return value

    def row(self, *leading: Index) -> Array:  # type: ignore[override]
        """A row of a loop's result stays in place too, for a later loop to read."""
        own = [x for x in self.patches if isinstance(x, RowPatches)]
        if len(leading) != 1 or len(own) < len(self.patches):
            return Array.row(self, *leading)
        return Patched(self.base.row(*leading), [x.of_row(*leading, self.shape[1:]) for x in own])

    def _covering(self, position: Position) -> Iterator[tuple[Patch, Position, Value]]:
        """Yield each patch that may cover a position, the place within it, and whether it does.

        The position may leave out the last axis.
        """
        for patch in self.patches:
            own = position
            if isinstance(patch, RowPatches):
                patch, own = patch.of_row(position[0], self.shape[1:]), position[1:]
            within, inside = [], patch.applies
            for index, start, size in zip(own, patch.corner, patch.values.shape, strict=False):
                confined, was_inside = indices.confine(self.code, index - start, size)
                within.append(confined)
                inside &= was_inside
            if inside.known is None or inside.known:
                yield patch, tuple(within), inside

    def _reader(self) -> RowReader | None:
        """A row can be read along if each patch replaces at most one entry of it."""
        base, code = self.base.reader, self.code
        is_long = self.shape[-1] > 2**24  # a float32 could not hold its columns
        if not base or is_long or any(x.values.shape[-1] > 1 for x in self.patches):
            return None
        if len(self.shape) == 1 and any(isinstance(x, RowPatches) for x in self.patches):
            return None
        # Columns are compared in the elements' own dtype, so that the mask needs no conversion.
        dtype = self.dtype if self.dtype.itemsize >= 4 else INT32

        def read(lane: int, position: Position) -> Value:
            value, columns = base.read(lane, position), along.counting(code, position[-1], dtype)
            for patch, within, inside in self._covering(position[:-1]):
                column = select(inside, indices.as_value(code, patch.corner[-1]), -1).astype(dtype)
                new = along.from_lane(patch.values.at((*within, 0)), lane)
                value = select(columns.equals(along.from_lane(column, lane)), new, value)
            return value

        return base._replace(read=read)


def patches_of(array: Array) -> tuple[AnyPatch, ...]:
    return array.patches if isinstance(array, Patched) else ()


def base_of(array: Array) -> Array:
    return array.base if isinstance(array, Patched) else array
