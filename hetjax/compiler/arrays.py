"""Arrays of one trial. An `Array` writes the instructions that give an element, when asked for it.

Slicing, reshaping and updating only make another `Array`, and so cost nothing until an element
is read. No array changes once it is made. Only `carrying` overwrites arrays, after a turn of its
loop has read all that it needs.
"""

import abc
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import numpy as np

from hetjax.compiler import along, indices
from hetjax.compiler.along import RowReader
from hetjax.compiler.code import Code
from hetjax.compiler.indices import Index, Position
from hetjax.compiler.loops import STRIP, UNROLLED, each
from hetjax.compiler.program import Shape
from hetjax.compiler.storage import Constants, Interleaved, Memory, Registers, Storage
from hetjax.compiler.values import INT64, Value, constant, pack, select

#: For an axis of a view: the axis that it runs along and its step there; None repeats an element.
Course = tuple[int, int] | None

#: The most work, in elements read, that is written out without a loop.
_UNROLLED_WORK = 8 * UNROLLED


A = TypeVar("A", bound="Array", covariant=True)


class _Viewable(Protocol[A]):
    """Tells the type checker that the views of a `Strided` array are `Strided` too."""

    shape: Shape

    def view(self, shape: Sequence[int], origin: Position, axes: Sequence[Course]) -> A: ...


class Array(abc.ABC):
    #: Roughly how many elements are read to give one.
    cost = 1
    #: Whether all trials are known to have the same elements, each as a single number.
    is_shared = False

    def __init__(self, code: Code, shape: Sequence[int], dtype: np.dtype) -> None:
        self.code, self.shape, self.dtype = code, tuple(shape), dtype
        self.size = math.prod(shape)

    @abc.abstractmethod
    def at(self, position: Position = ()) -> Value: ...

    @functools.cached_property
    def reader(self) -> RowReader | None:
        """A way to read along the last axis, if the array has one."""
        is_long = self.shape[-1:] >= (max(along.SHORTEST_ROW, self.code.width),)
        return self._reader() if is_long and self.code.width > 1 else None

    @abc.abstractmethod
    def _reader(self) -> RowReader | None: ...

    def view(self, shape: Sequence[int], origin: Position, axes: Sequence[Course]) -> "Array":
        """Return the array that starts at `origin`, and whose axes run along `axes`."""

        def source(position: Position) -> Position:
            found = list(origin)
            for index, course in zip(position, axes, strict=True):
                if course:
                    found[course[0]] += index * course[1]
            return tuple(found)

        def element(position: Position) -> Value:
            return self.at(source(position))

        def reader() -> RowReader | None:
            if not axes[-1]:
                return along.repeating(element)
            own = self.reader if axes[-1] == (len(self.shape) - 1, 1) else None
            if own is None or indices.varying(origin[-1]):
                return None
            return own._replace(read=lambda lane, at: own.read(lane, source(at)))

        is_shared = self.is_shared and not any(map(indices.varying, origin))
        return Formula(self.code, shape, self.dtype, element, self.cost, reader, is_shared)

    def reshape(self, shape: Sequence[int]) -> "Array":
        old, new = ([i for i, size in enumerate(x) if size != 1] for x in (self.shape, shape))
        if [self.shape[i] for i in old] == [shape[i] for i in new]:
            axes = {axis: (source, 1) for axis, source in zip(new, old, strict=True)}
            return self.view(shape, self.origin, [axes.get(i) for i in range(len(shape))])
        strides = indices.strides_of(tuple(shape))

        def element(position: Position) -> Value:
            return self.at(indices.unravel(self.code, indices.ravel(position, strides), self.shape))

        return Formula(self.code, shape, self.dtype, element, self.cost)

    def window(self: "_Viewable[A]", corner: Position, shape: Sequence[int]) -> A:
        return self.view(shape, corner, [(axis, 1) for axis in range(len(shape))])

    def row(self: "_Viewable[A]", *leading: Index) -> A:
        """Fix the first axes."""
        axes = range(len(leading), len(self.shape))
        origin = (*leading, *[0] * len(axes))
        return self.view(self.shape[len(leading) :], origin, [(axis, 1) for axis in axes])

    def transpose(self: "_Viewable[A]", order: Sequence[int]) -> A:
        shape = [self.shape[axis] for axis in order]
        return self.view(shape, (0,) * len(shape), [(axis, 1) for axis in order])

    def with_last(self: "_Viewable[A]", *axes: int) -> A:
        return Array.transpose(self, [*(i for i in range(len(self.shape)) if i not in axes), *axes])

    def broadcast(self, shape: Sequence[int], places: Sequence[int] | None = None) -> "Array":
        """Repeat to fill `shape`. `places` says where the axes go; by default they stay."""
        places = range(len(self.shape)) if places is None else places
        axes = {place: (i, 1) for i, place in enumerate(places) if self.shape[i] != 1}
        source = self.computed() if math.prod(shape) > self.size else self
        return source.view(shape, self.origin, [axes.get(i) for i in range(len(shape))])

    def computed(self) -> "Array":
        """Return an equal array that is cheap to read again and again."""
        return self

    def copy(self) -> "Strided":
        """Return an equal array in storage of its own."""
        target = blank_for(self.shape, self)
        target.write(self)
        return target

    @property
    def origin(self) -> Position:
        return (0,) * len(self.shape)


class Formula(Array):
    """Its elements are computed whenever they are read."""

    def __init__(
        self,
        code: Code,
        shape: Sequence[int],
        dtype: np.dtype,
        element: Callable[[Position], Value],
        cost: int = 1,
        reader: Callable[[], RowReader | None] = lambda: None,
        is_shared: bool = False,
    ) -> None:
        super().__init__(code, shape, dtype)
        self.is_shared = is_shared
        self._element, self.cost, self._find_reader = element, cost, reader

    def at(self, position: Position = ()) -> Value:
        return self._element(position)

    def computed(self) -> Array:
        if not self.is_shared or self.size <= UNROLLED:
            return self.copy()
        # One copy serves all lanes. As an index, it then reaches all lanes' entries at once.
        target = Strided(Memory.shared_scratch(self.code, self.dtype, self.size), self.shape)
        target.write(self)
        return target

    def _reader(self) -> RowReader | None:
        return self._find_reader()


class Counting(Formula):
    """The row 0, 1, 2 and so on, of whole numbers that do not wrap."""

    def computed(self) -> Array:
        return self


class Lookup(Formula):
    """Stored elements at positions that all trials share. A copy would be no quicker to read."""

    def view(self, shape: Sequence[int], origin: Position, axes: Sequence[Course]) -> Array:
        seen = super().view(shape, origin, axes)
        is_direct = not any(map(indices.varying, origin))
        return Lookup(self.code, shape, self.dtype, seen.at, self.cost) if is_direct else seen

    def computed(self) -> Array:
        return self


class Spike(Formula):
    """A row that has one value at `index`, and another everywhere else, such as a one-hot row.

    A function of such rows is computed for just the two values. `index` may be out of range.
    """

    def __init__(self, size: int, index: Value, inside: Value, outside: Value) -> None:
        self.index, self.inside, self.outside = index.astype(INT64), inside, outside
        code, dtype = index.code, inside.dtype

        def element(position: Position) -> Value:
            is_there = indices.as_value(code, position[0]).astype(INT64).equals(self.index)
            return select(is_there, inside, outside)

        def read(lane: int, position: Position) -> Value:
            index, *values = (along.from_lane(x, lane) for x in (self.index, inside, outside))
            return select(along.counting(code, position[0], INT64).equals(index), *values)

        super().__init__(code, (size,), dtype, element, reader=lambda: RowReader(read))

    def computed(self) -> Array:
        return self


class Strided(Array):
    """Its elements are in storage, as those of a NumPy array are."""

    def __init__(
        self, storage: Storage, shape: Sequence[int], strides: Shape | None = None, start: Index = 0
    ) -> None:
        super().__init__(storage.code, shape, storage.dtype)
        self.storage, self._start = storage, start
        self.strides = indices.strides_of(self.shape) if strides is None else strides

    @property
    def is_shared(self) -> bool:  # type: ignore[override]
        return self.storage.is_shared and not indices.varying(self._start)

    def offset(self, position: Position) -> Index:
        return self._start + indices.ravel(position, self.strides)

    def at(self, position: Position = ()) -> Value:
        place, length = self._strip(position)
        return self.storage.load(self.offset(position) - place, length)[place]

    def write(self, source: Array) -> None:
        strip: list[Value] = []
        # No loop can write to registers, however costly the source is.
        unrolled = min(UNROLLED, _UNROLLED_WORK // source.cost) if is_in_memory(self) else UNROLLED
        for position in each(self.code, self.shape, unrolled):
            strip.append(source.at(position))
            place, length = self._strip(position) if unrolled >= STRIP else (0, 1)
            if place == length - 1:
                self.storage.store(self.offset(position) - place, strip)
                strip = []

    def put(self, position: Position, value: Value) -> None:
        self.storage.store(self.offset(position), [value])

    def view(self, shape: Sequence[int], origin: Position, axes: Sequence[Course]) -> "Strided":
        strides = tuple(self.strides[course[0]] * course[1] if course else 0 for course in axes)
        return Strided(self.storage, shape, strides, self.offset(origin))

    def reshape(self, shape: Sequence[int]) -> Array:
        pairs = zip(self.shape, self.strides, indices.strides_of(self.shape), strict=True)
        if all(size == 1 or stride == dense for size, stride, dense in pairs):
            return Strided(self.storage, shape, start=self._start)
        return super().reshape(shape)

    def _reader(self) -> RowReader | None:
        storage, width = self.storage, self.code.width
        if self.strides[-1] == 0:
            return along.repeating(self.at)
        if self.strides[-1] == 1 and isinstance(storage, Memory) and storage.spacing == 1:
            return RowReader(
                lambda lane, at: storage.load_in_lane(lane, self.offset(at), width),
                is_quicker=storage.differs_by_lane(self._start),
            )
        if len(self.shape) == 1 and isinstance(self._start, int) and _is_shared(storage):
            return RowReader(lambda _, at: pack([self.at((at[0] + i,)) for i in range(width)]))
        return None

    def _strip(self, position: Position) -> tuple[int, int]:
        """Return an element's place in its strip of neighbours, and the length of that strip."""
        if self._row_axis is None:
            return 0, 1
        index, size = position[self._row_axis], self.shape[self._row_axis]
        for length in (STRIP, 2):
            place = indices.fixed_part(index) % length
            least, greatest = indices.bounds(index - place)
            aligned = all(term.stride % length == 0 for term in indices.terms_of(index))
            if aligned and least >= 0 and greatest + length <= size:
                return place, length
        return 0, 1

    @functools.cached_property
    def _row_axis(self) -> int | None:
        long = [axis for axis, size in enumerate(self.shape) if size > 1]
        is_row = long and self.strides[long[-1]] == 1 and not isinstance(self.storage, Registers)
        return long[-1] if is_row else None


def is_in_memory(array: Array) -> bool:
    return isinstance(array, Strided) and not isinstance(array.storage, Registers)


def is_one_value(array: Array) -> bool:
    """Return whether an array only repeats one element."""
    if not isinstance(array, Strided):
        return False
    return not any(x for x, size in zip(array.strides, array.shape, strict=True) if size > 1)


def blank(code: Code, shape: Sequence[int], dtype: np.dtype, in_memory: bool = False) -> Strided:
    """Return an array to be written. Only one in memory may be written inside a loop."""
    size = math.prod(shape)
    if in_memory or size > UNROLLED:
        return Strided(Interleaved.scratch(code, dtype, size), shape)
    return Strided(Registers(code, dtype, [None] * size), shape)


def blank_for(shape: Sequence[int], *sources: Array) -> Strided:
    """Return an array into which `sources` can be written."""
    needs_loop = any(x.size > 1 and x.size * x.cost > _UNROLLED_WORK for x in sources)
    return blank(sources[0].code, shape, sources[0].dtype, needs_loop)


def of_values(values: Sequence[Value], shape: Sequence[int] = ()) -> Strided:
    return Strided(Registers(values[0].code, values[0].dtype, list(values)), shape)


def full(code: Code, shape: Sequence[int], number: float | np.generic, dtype: np.dtype) -> Array:
    return of_values([constant(code, number, dtype)]).broadcast(shape)


def iota(code: Code, shape: Sequence[int], dtype: np.dtype, axis: int) -> Array:
    """Return the array whose elements are their own positions along an axis."""

    def element(position: Position) -> Value:
        return indices.as_value(code, position[axis]).astype(dtype)

    def reader() -> RowReader:
        if axis < len(shape) - 1:
            return along.repeating(element)
        return RowReader(lambda _, at: along.counting(code, at[-1], dtype))

    is_counting = len(shape) == 1 and dtype.kind in "iu" and shape[0] <= np.iinfo(dtype).max
    return (Counting if is_counting else Formula)(code, shape, dtype, element, reader=reader)


def of_constants(code: Code, contents: np.ndarray) -> Strided:
    return Strided(Constants(code, contents), contents.shape)


def elementwise(
    function: Callable[..., Value], shape: Sequence[int], dtype: np.dtype, *inputs: Array
) -> Array:
    if spike := _of_spikes(function, tuple(shape), inputs):
        return spike
    # The limit keeps a long chain of formulas from becoming a deep recursion.
    operands = [(x.computed() if x.cost > 2 * UNROLLED else x).broadcast(shape) for x in inputs]

    def element(position: Position) -> Value:
        return function(*(operand.at(position) for operand in operands))

    def reader() -> RowReader | None:
        readers = [x.reader for x in operands if x.reader]
        return along.combining(function, readers) if len(readers) == len(operands) else None

    if math.prod(shape) > 1 and all(map(is_one_value, operands)):
        return of_values([element((0,) * len(shape))]).broadcast(shape)
    cost = 1 + sum(x.cost for x in operands)
    # Some functions of floats work lane by lane, even on single numbers.
    is_shared = all(x.dtype.kind != "f" and x.is_shared for x in operands)
    return Formula(inputs[0].code, shape, dtype, element, cost, reader, is_shared)


def _of_spikes(
    function: Callable[..., Value], shape: Shape, inputs: Sequence[Array]
) -> Spike | None:
    """Apply a function to rows that have their spikes in one place, and to single values."""
    spikes = [x for x in inputs if isinstance(x, Spike) and x.shape == shape]
    if len({x.index.text for x in spikes}) != 1:
        return None
    if not all(x in spikes or is_one_value(x) for x in inputs):
        return None
    pairs = [
        (x.inside, x.outside) if isinstance(x, Spike) else [x.at(x.origin)] * 2 for x in inputs
    ]
    inside, outside = itertools.starmap(function, zip(*pairs, strict=True))
    return Spike(shape[0], spikes[0].index, inside, outside)


def _is_shared(storage: Storage) -> bool:
    return isinstance(storage, Registers) and storage.is_shared
