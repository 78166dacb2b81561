"""The arrays that a loop hands from one turn to the next."""

import abc
from collections.abc import Sequence

from hetjax.compiler import arrays
from hetjax.compiler.arrays import AnyPatch, Array, Patch, RowPatches, Strided
from hetjax.compiler.loops import UNROLLED, Mutable, each, repeat
from hetjax.compiler.program import UPDATES, Program, Variable
from hetjax.compiler.values import BOOL, Value, constant, select

# In registers, reading or writing one row takes a select for every row.
_MOST_SELECTED_ROWS = 8


class Carry(abc.ABC):
    @abc.abstractmethod
    def read(self) -> Array: ...

    @abc.abstractmethod
    def changes(self, new: Array) -> Sequence[AnyPatch]:
        """Compute what differs in the next turn's array, and write nothing yet."""

    @abc.abstractmethod
    def apply(self, patch: AnyPatch) -> None: ...


class InRegisters(Carry):
    def __init__(self, first: Array) -> None:
        self._shape, code = first.shape, first.code
        self._mutables = {
            at: Mutable(first.at(at).spread(code.width)) for at in each(code, first.shape)
        }

    def read(self) -> Array:
        return arrays.of_values([mutable.get() for mutable in self._mutables.values()], self._shape)

    def changes(self, new: Array) -> Sequence[Patch]:
        return [_whole(new)]

    def apply(self, patch: AnyPatch) -> None:
        assert isinstance(patch, Patch)
        for position, mutable in self._mutables.items():
            mutable.set(select(patch.applies, patch.values.at(position), mutable.get()))


class InMemory(Carry):
    """Only the windows that a turn replaces are written, such as one row of a large array."""

    def __init__(self, home: Strided) -> None:
        self._home = home

    def read(self) -> Array:
        return self._home

    def changes(self, new: Array) -> Sequence[AnyPatch]:
        return arrays.patches_of(new) if arrays.base_of(new) is self._home else [_whole(new)]

    def apply(self, patch: AnyPatch) -> None:
        if isinstance(patch, RowPatches):
            rows, *shape = self._home.shape
            for row in repeat(self._home.code, rows):
                InMemory(self._home.row(row)).apply(patch.of_row(row, tuple(shape)))
            return
        corner, values, applies = patch
        window = self._home.window(corner, values.shape)
        if applies.known:
            window.write(values)
            return
        with window.code.when(applies.any().text):
            test = arrays.of_values([applies])
            chosen = arrays.elementwise(select, values.shape, values.dtype, test, values, window)
            window.write(chosen)


def carry(first: Array, body: Program, output: Variable, home: Strided | None = None) -> Carry:
    """Carry a loop body's `output`. `home` is memory that holds `first` and may be overwritten."""
    most_rows = _MOST_SELECTED_ROWS if first.code.width > 1 else 1
    many_rows = first.shape[:1] > (most_rows,)
    if 0 < first.size <= UNROLLED and not (many_rows and is_updated(body, output)):
        return InRegisters(first)
    if home is None:
        home = arrays.blank(first.code, first.shape, first.dtype, in_memory=True)
        home.write(first)
    return InMemory(home)


def hand_over(
    carries: Sequence[Carry],
    news: Sequence[Array],
    lanes: Value | None = None,
    is_mostly_all: bool = False,
) -> None:
    """End a turn, in some `lanes` or in all. Every read comes before the first write.

    If `lanes` is mostly all of them, that case gets a branch of its own, which selects nothing.
    """
    changes = [each.changes(new) for each, new in zip(carries, news, strict=True)]

    def write(lanes: Value | None) -> None:
        for carried, patches in zip(carries, changes, strict=True):
            for patch in patches:
                applies = patch.applies if lanes is None else patch.applies & lanes
                carried.apply(patch._replace(applies=applies))

    if lanes is None or lanes.known or not is_mostly_all:
        return write(lanes)
    is_partial = (~lanes).any()
    with lanes.code.when(is_partial.text, is_rare=True):
        write(lanes)
    with lanes.code.when((~is_partial).text):
        write(None)


def _whole(new: Array) -> Patch:
    return Patch(new.origin, new.copy(), constant(new.code, True, BOOL))


def is_updated(body: Program, output: Variable) -> bool:
    """Tell whether a body makes an output by replacing windows of an array."""
    producers, candidates = body.producers(), {output}
    while candidates:
        if operation := producers.get(candidates.pop()):
            if operation.name in UPDATES:
                return True
            if operation.name == "select_n":
                candidates.update(operation.inputs[1:])
    return False
