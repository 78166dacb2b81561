"""Carried arrays of integers whose next elements follow from their own, position by position.

The words of random generators are such arrays. They need no copy and no register: after a turn has
read them, one pass replaces them where they lie. That pass does not tell positions from trials,
so it fills whole vectors even with narrow numbers.
"""

import collections
import dataclasses
import math
from collections.abc import Sequence

from hetjax.compiler import arrays
from hetjax.compiler.arrays import Strided
from hetjax.compiler.evaluating import evaluate
from hetjax.compiler.loops import STRIP, repeat
from hetjax.compiler.program import Operation, Program, Variable
from hetjax.compiler.pruning import without_outputs
from hetjax.compiler.storage import Interleaved
from hetjax.compiler.values import Value, select, shuffle

_OPERATIONS = frozenset([
    "add", "and", "mul", "not", "or", "shift_left", "shift_right_arithmetic", "shift_right_logical",
    "sub", "xor",
])  # fmt: skip
_UNROLLED_VECTORS = 4


class Group:
    """Arrays of one shape and dtype that follow from each other.

    Attributes:
        arrays: Each array as it is now, by its position among the program's outputs.
    """

    def __init__(self, program: Program, firsts: dict[int, Strided]) -> None:
        """`program` gives one element of each array from one element of each."""
        like = next(iter(firsts.values()))
        self._program, self._code = program, like.code
        width = like.code.width
        # How many positions a vector holds, with all their lanes. It is as long as one of doubles.
        self._step = 8 * max(width, STRIP) // (width * like.dtype.itemsize)
        self._vectors = math.ceil(like.size / self._step)
        size = self._vectors * self._step
        self._storages = [Interleaved.scratch(like.code, like.dtype, size) for _ in firsts]
        self.arrays = {
            i: Strided(x, like.shape) for i, x in zip(firsts, self._storages, strict=True)
        }
        for i, first in firsts.items():
            self.arrays[i].write(first)

    def advance(self, lanes: Value | None) -> None:
        """Replace the arrays by their next values, in some lanes or in all."""
        code = self._code
        tests = None if lanes is None else shuffle([lanes], [*range(code.width)] * self._step)
        for number in repeat(code, self._vectors, _UNROLLED_VECTORS):
            offset = number * self._step
            olds = [x.load_flat(offset, self._step * code.width) for x in self._storages]
            news = evaluate(code, self._program, [arrays.of_values([old]) for old in olds])
            for storage, old, new in zip(self._storages, olds, news, strict=True):
                storage.store_flat(
                    offset, new.at() if tests is None else select(tests, new.at(), old)
                )


def groups(program: Program, homes: Sequence[Strided]) -> list[Group]:
    """Find the groups of a loop's body, whose first outputs replace its last inputs, `homes`."""
    inputs = program.inputs[len(program.inputs) - len(homes) :]
    alike = collections.defaultdict(list)
    for i, x in enumerate(inputs):
        if x.dtype.kind in "iu" and x.size > 1 and program.outputs[i] is not x:
            alike[x.shape, x.dtype].append(i)
    found = []
    for candidates in alike.values():
        if members := _closed(program, {i: inputs[i] for i in candidates}):
            own = without_outputs(program, set(range(len(program.outputs))) - members.keys())
            own = dataclasses.replace(own, inputs=list(members.values()))
            found.append(Group(_for_one_element(own), {i: homes[i] for i in members}))
    return found


def _closed(program: Program, inputs: dict[int, Variable]) -> dict[int, Variable]:
    """Return the most of some inputs whose outputs follow pointwise from those inputs alone."""
    followers = set(inputs.values())
    for operation in program.operations:
        operands = [x for x in operation.inputs if x.constant is None or x.shape]
        if operation.name in _OPERATIONS and operands and followers.issuperset(operands):
            followers.update(x for x in operation.outputs if x.dtype == operands[0].dtype)
    kept = {i: x for i, x in inputs.items() if program.outputs[i] in followers}
    return kept if len(kept) == len(inputs) else _closed(program, kept)


def _for_one_element(program: Program) -> Program:
    numbers: dict[Variable, Variable] = {}

    def single(variables: Sequence[Variable]) -> list[Variable]:
        return [numbers.setdefault(x, dataclasses.replace(x, shape=())) for x in variables]

    operations = [
        Operation(x.name, single(x.inputs), single(x.outputs), x.parameters)
        for x in program.operations
    ]
    return Program(single(program.inputs), operations, single(program.outputs))
