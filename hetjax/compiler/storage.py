"""Where the elements of an array are: in registers, or in memory under one of three addressings.

All are read and written in strips of neighbours, at an offset that may differ from lane to lane.
"""

import abc
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hetjax.compiler import indices
from hetjax.compiler.code import ALIGNMENT, Code
from hetjax.compiler.indices import Index
from hetjax.compiler.loops import UNROLLED
from hetjax.compiler.program import UnsupportedError
from hetjax.compiler.transposing import to_lanes, to_strips
from hetjax.compiler.values import BOOL, INT64, TYPES, Value, constant, select, type_of

_BYTE = np.dtype(np.uint8)


class Storage(abc.ABC):
    """`size` elements for each trial."""

    def __init__(self, code: Code, dtype: np.dtype, size: int) -> None:
        if size >= 2**31:
            raise UnsupportedError(f"index an array of {size:,} entries")
        self.code, self.dtype, self.size = code, dtype, size

    def load(self, offset: Index, length: int = 1) -> list[Value]:
        self._check(offset, length)
        varying = indices.varying(offset)
        if not varying or math.prod(term.extent for term in varying) > self.most_selected:
            return self._load(offset, length)
        # With few places to choose from, reading them all beats a read for each lane.
        term = varying[-1]
        base = offset - indices.Linear((term,))
        chosen = self.load(base, length)
        for i in range(1, term.extent):
            others = zip(self.load(base + i * term.stride, length), chosen, strict=True)
            chosen = [select(term.value.equals(i), yes, no) for yes, no in others]
        return chosen

    def store(self, offset: Index, values: Sequence[Value]) -> None:
        self._check(offset, len(values))
        self._store(offset, values)

    @property
    @abc.abstractmethod
    def is_shared(self) -> bool:
        """Whether all trials have the same values."""

    @property
    @abc.abstractmethod
    def most_selected(self) -> int: ...

    @abc.abstractmethod
    def _load(self, offset: Index, length: int) -> list[Value]: ...

    @abc.abstractmethod
    def _store(self, offset: Index, values: Sequence[Value]) -> None: ...

    def _check(self, offset: Index, length: int) -> None:
        least, greatest = indices.bounds(offset)
        if least < 0 or greatest + length > self.size:
            raise IndexError(f"the kernel would reach {least} to {greatest} of {self.size} entries")


class Registers(Storage):
    """A value for each element. Moving these about takes no instruction."""

    most_selected = UNROLLED

    def __init__(self, code: Code, dtype: np.dtype, values: list[Any]) -> None:
        super().__init__(code, dtype, len(values))
        self._values = values

    @property
    def is_shared(self) -> bool:
        return all(value is not None and value.width == 1 for value in self._values)

    def _load(self, offset: Index, length: int) -> list[Value]:
        if isinstance(offset, int):
            return self._values[offset : offset + length]
        contents = self.dtype, *(value.text for value in self._values)
        return self.code.remember(contents, self._spill).load(offset, length)

    def _store(self, offset: Index, values: Sequence[Value]) -> None:
        assert isinstance(offset, int)
        self._values[offset : offset + len(values)] = values

    def _spill(self) -> "Memory":
        copy = Interleaved.scratch(self.code, self.dtype, self.size)
        for offset, value in enumerate(self._values):
            copy.store(offset, [value])
        return copy


class Memory(Storage):
    """A trial's elements are contiguous. Trials are `lane_stride` apart, or share them at 0."""

    #: How far apart a trial's neighbouring elements are.
    spacing = 1

    def __init__(
        self, code: Code, dtype: np.dtype, size: int, pointer: str, lane_stride: int
    ) -> None:
        super().__init__(code, dtype, size)
        self._pointer, self._lane_stride = pointer, lane_stride
        self._stored = _BYTE if dtype == BOOL else dtype
        self._stores = 0

    @classmethod
    def scratch(cls, code: Code, dtype: np.dtype, size: int) -> "Memory":
        return cls(code, dtype, size, code.reserve(size * code.width * dtype.itemsize), size)

    @staticmethod
    def shared_scratch(code: Code, dtype: np.dtype, size: int) -> "Memory":
        return Memory(code, dtype, size, code.reserve(size * dtype.itemsize), lane_stride=0)

    @property
    def is_shared(self) -> bool:
        return not self._lane_stride

    @property
    def most_selected(self) -> int:
        return 0 if self._lane_stride else 2 * self.code.width

    def differs_by_lane(self, offset: Index) -> bool:
        return bool(self._lane_stride or indices.varying(offset))

    def load_in_lane(self, lane: Index, offset: Index, length: int) -> Value:
        """Return a vector of one trial's neighbouring elements."""
        self._check(offset, length)
        return self._read(self._address(lane, offset), length)

    def store_in_lane(self, lane: Index, offset: Index, strip: Value) -> None:
        self._check(offset, strip.width)
        self._write(self._address(lane, offset), strip)

    def prefetch(self, offset: Index, length: int) -> None:
        """Start to move some elements into the cache. No address can make this fail."""
        code, name = self.code, "llvm.prefetch.p0"
        code.declarations[name] = f"declare void @{name}(ptr, i32, i32, i32)"
        places = sorted({*range(0, length, ALIGNMENT // self._stored.itemsize), length - 1})
        for lane, place in itertools.product(range(code.width), places):
            address = self._address(lane, offset + place)
            code.do(f"call void @{name}(ptr {address}, i32 0, i32 3, i32 1)")  # to read, as data

    def load_flat(self, offset: Index, length: int) -> Value:
        """Return `length` numbers as they lie in memory, from the first lane's element on."""
        self._check(offset, length // self.spacing)
        return self._read(self._address(0, offset), length)

    def store_flat(self, offset: Index, numbers: Value) -> None:
        self._check(offset, numbers.width // self.spacing)
        self._write(self._address(0, offset), numbers)

    def _load(self, offset: Index, length: int) -> list[Value]:
        code = self.code
        if code.width == 1 or not self.differs_by_lane(offset):
            return [self._read(self._address(0, offset + i), 1) for i in range(length)]

        def gather() -> list[Value]:
            lanes = range(code.width)
            return to_lanes([self.load_in_lane(lane, offset, length) for lane in lanes])

        return code.remember((*self._edition, indices.key(offset), length), gather)

    def _store(self, offset: Index, values: Sequence[Value]) -> None:
        if self.code.width == 1 or self.is_shared:
            for i, value in enumerate(values):
                assert value.width == 1
                self.store_in_lane(0, offset + i, value)
            return
        strips = to_strips([value.spread(self.code.width) for value in values])
        for lane, strip in enumerate(strips):
            self.store_in_lane(lane, offset, strip)

    @property
    def _edition(self) -> tuple[object, ...]:
        # In a loop, a store that is yet to be written may come before a load.
        return self, self._stores, self.code.innermost_loop

    def _address(self, lane: Index, offset: Index) -> str:
        number = lane if isinstance(lane, int) else indices.as_value(self.code, lane)
        whole = lane * self._lane_stride + offset * self.spacing
        terms = indices.terms_of(whole)
        steps = [term.value.lane(number).astype(INT64) * term.stride for term in terms]
        pointer = self._pointer
        for step in (*steps, constant(self.code, indices.fixed_part(whole), INT64)):
            element = TYPES[self._stored]
            pointer = self.code.compute(f"getelementptr {element}, ptr {pointer}, {step.typed}")
        return pointer

    def _read(self, address: str, width: int) -> Value:
        code, stored = self.code, self._stored
        instruction = f"load {type_of(stored, width)}, ptr {address}, align {stored.itemsize}"
        text = code.remember((*self._edition, instruction), lambda: code.assign(instruction))
        return Value(code, text, stored, width).astype(self.dtype)

    def _write(self, address: str, value: Value) -> None:
        self._stores += 1
        stored = value.astype(self._stored)
        self.code.do(f"store {stored.typed}, ptr {address}, align {self._stored.itemsize}")


class Interleaved(Memory):
    """The trials' copies of each element lie side by side, so that one load fills all lanes."""

    @classmethod
    def scratch(cls, code: Code, dtype: np.dtype, size: int) -> Memory:
        if code.width == 1:
            return Memory.scratch(code, dtype, size)
        made = cls(code, dtype, size, code.reserve(size * code.width * dtype.itemsize), 1)
        made.spacing = code.width
        return made

    @property
    def most_selected(self) -> int:
        return self.code.width

    def _load(self, offset: Index, length: int) -> list[Value]:
        if indices.varying(offset):
            return [Memory._load(self, offset + i, 1)[0] for i in range(length)]
        return [self._read(self._address(0, offset + i), self.spacing) for i in range(length)]

    def _store(self, offset: Index, values: Sequence[Value]) -> None:
        for i, value in enumerate(values):
            if indices.varying(offset):
                super()._store(offset + i, [value])
            else:
                self._write(self._address(0, offset + i), value.spread(self.spacing))


class Indices(Memory):
    """An array that all trials share and none writes, whose entries lie from 0 to `limit - 1`."""

    def __init__(self, code: Code, dtype: np.dtype, size: int, pointer: str, limit: int) -> None:
        super().__init__(code, dtype, size, pointer, lane_stride=0)
        self._limit = limit

    def _load(self, offset: Index, length: int) -> list[Value]:
        # An address needs each lane's entry by itself, so strips would be shuffled for nothing.
        entries = [Memory._load(self, offset + i, 1)[0] for i in range(length)]
        for entry in entries:
            entry.limit = self._limit
        return entries


class Constants(Memory):
    """A program's own numbers. They become an argument only if an unknown offset reads them."""

    def __init__(self, code: Code, contents: np.ndarray) -> None:
        super().__init__(code, contents.dtype, contents.size, "", 0)
        self._contents = contents.ravel()

    def _load(self, offset: Index, length: int) -> list[Value]:
        if not isinstance(offset, int):
            return super()._load(offset, length)
        return [constant(self.code, x, self.dtype) for x in self._contents[offset:][:length]]

    def _address(self, lane: Index, offset: Index) -> str:
        if not self._pointer:
            self._pointer = f"%constant{len(self.code.constants)}"
            self.code.constants.append(self._contents)
        return super()._address(lane, offset)
