"""The arrays that a loop hands from one turn to the next."""

import abc
from collections.abc import Callable, Sequence

from hetjax.compiler import arrays
from hetjax.compiler.arrays import Array, Strided
from hetjax.compiler.loops import UNROLLED, Mutable, each, repeat
from hetjax.compiler.patches import AnyPatch, Patch, RowPatches, base_of, patches_of
from hetjax.compiler.program import UPDATES, Program, Variable
from hetjax.compiler.values import BOOL, Value, constant, select

# In registers, reading or writing one row takes a select for every row.
_MOST_SELECTED_ROWS = 8


class Carry(abc.ABC):
    @abc.abstractmethod
    def read(self) -> Array: ...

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

    def apply(self, patch: AnyPatch) -> None:
        assert isinstance(patch, Patch)
        for position, mutable in self._mutables.items():
            mutable.set(select(patch.applies, patch.values.at(position), mutable.get()))


class InMemory(Carry):
    """Only the windows that a turn replaces are written, such as one row of a large array."""

    def __init__(self, home: Strided) -> None:
        self.home = home

    def read(self) -> Array:
        return self.home

    def apply(self, patch: AnyPatch) -> None:
        if isinstance(patch, RowPatches):
            rows, *shape = self.home.shape
            for row in repeat(self.home.code, rows):
                InMemory(self.home.row(row)).apply(patch.of_row(row, tuple(shape)))
            return
        corner, values, applies = patch
        window = self.home.window(corner, values.shape)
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


def hand_over(carries: Sequence[Carry], news: Sequence[Array], lanes: Value | None = None) -> None:
    """End a turn, in some `lanes` or in all."""
    prepare(carries, news)(lanes)


def prepare(carries: Sequence[Carry], news: Sequence[Array]) -> Callable[[Value | None], None]:
    """Do a turn's last reads. Return a function that does its writes, in some lanes or in all."""
    homes = [x.home if isinstance(x, InMemory) else None for x in carries]
    overwritten = [home.storage for home in homes if home]

    def changes_of(home: Strided | None, new: Array) -> Sequence[AnyPatch]:
        if base_of(new) is home:
            return patches_of(new)
        stays = isinstance(new, Strided) and new.storage not in overwritten
        return [Patch(new.origin, new if stays else new.copy(), constant(new.code, True, BOOL))]  # type: ignore[arg-type]

    changes = [changes_of(home, new) for home, new in zip(homes, news, strict=True)]

    def write(lanes: Value | None) -> None:
        for carried, patches in zip(carries, changes, strict=True):
            for patch in patches:
                applies = patch.applies if lanes is None else patch.applies & lanes
                carried.apply(patch._replace(applies=applies))

    return write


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
