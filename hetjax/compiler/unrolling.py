"""Writes out short scans turn by turn. Later passes and LLVM then see each turn's work."""

import dataclasses
from collections.abc import Callable, Sequence

from hetjax.compiler.loops import UNROLLED
from hetjax.compiler.program import Loop, Operation, Program, Variable
from hetjax.compiler.pruning import drop_unused

_MOST_TURNS, _MOST_OPERATIONS = 16, 600
_MOST_SPLIT_ROWS = 4


def unroll_short_scans(program: Program) -> Program:
    """A scan that is written out needs no copy of the arrays that it carries."""
    writer = _Writer(_is_short)
    outputs = writer.inline(program, program.inputs)
    return Program(program.inputs, writer.operations, outputs)


def split_rows(loop: Loop) -> Loop:
    """Write out the scans over a few rows, and carry each of those rows as an array of its own."""
    writer = _Writer(_has_few_rows)
    outputs = writer.inline(loop.body, loop.body.inputs)
    splits: list[Operation] = []
    firsts, olds, news = [], [], []
    for first, (old, _), new in zip(loop.setup.outputs, loop.carried, outputs, strict=False):
        is_split = old in writer.rows and new in writer.rows and new is not old
        if is_split:
            splits.append(_taking_rows(first))
        firsts += splits[-1].outputs if is_split else [first]
        olds += writer.rows[old] if is_split else [old]
        news += writer.rows[new] if is_split else [new]
    inputs, outputs = [*loop.fixed, *olds], [*news, *outputs[len(loop.carried) :]]
    operations = [x for x in writer.operations if set(x.outputs).isdisjoint(olds)]
    body = drop_unused(Program(inputs, operations, outputs))

    # If an array is needed whole as well, each turn would have to copy its rows together.
    lost = set(loop.body.inputs).difference(inputs)
    stacked = (x.outputs[0] for x in body.operations if x in writer.stacks)
    if lost.intersection(body.reads()) or any(x.size > UNROLLED * x.shape[0] for x in stacked):
        return loop
    return Loop(Program(loop.setup.inputs, [*loop.setup.operations, *splits], firsts), body)


class _Writer:
    """Copies programs, and writes out the scans that `is_unrolled` picks.

    Attributes:
        rows: The rows of each array that has been stacked or taken apart.
        stacks: The operations that stack the results of those scans.
    """

    def __init__(self, is_unrolled: Callable[[Operation], bool]) -> None:
        self._is_unrolled = is_unrolled
        self.operations: list[Operation] = []
        self.rows: dict[Variable, list[Variable]] = {}
        self.stacks: set[Operation] = set()

    def inline(self, program: Program, inputs: Sequence[Variable]) -> list[Variable]:
        known = dict(zip(program.inputs, inputs, strict=True))
        for operation in program.operations:
            copy = dataclasses.replace(
                operation,
                inputs=[known.get(x, x) for x in operation.inputs],
                outputs=[Variable(x.shape, x.dtype) for x in operation.outputs],
            )
            known.update(zip(operation.outputs, self._write(copy), strict=True))
        return [known.get(x, x) for x in program.outputs]

    def _write(self, operation: Operation) -> list[Variable]:
        if operation.name == "scan" and self._is_unrolled(operation):
            return self._turns(operation)
        if (operation.name, operation.parameters) == ("stack", {"axis": 0}):
            self.rows[operation.outputs[0]] = operation.inputs
        self.operations.append(operation)
        return operation.outputs

    def _turns(self, scan: Operation) -> list[Variable]:
        fixed, carried, length = (scan.parameters[x] for x in ("num_consts", "num_carry", "length"))
        _, *given = scan.inputs
        now, sequences = given[fixed : fixed + carried], given[fixed + carried :]
        results = {}
        for turn in sorted(range(length), reverse=scan.parameters["reverse"]):
            rows = [self._rows_of(x)[turn] for x in sequences]
            outputs = self.inline(scan.bodies["jaxpr"], [*given[:fixed], *now, *rows])
            now, results[turn] = outputs[:carried], outputs[carried:]
        for i, whole in enumerate(scan.outputs[carried:]):
            stack = Operation("stack", [results[x][i] for x in range(length)], [whole], {"axis": 0})
            self.stacks.add(stack)
            self._write(stack)
        return [*now, *scan.outputs[carried:]]

    def _rows_of(self, array: Variable) -> list[Variable]:
        if array not in self.rows:
            self.operations.append(_taking_rows(array))
            self.rows[array] = self.operations[-1].outputs
        return self.rows[array]


def _taking_rows(array: Variable) -> Operation:
    rows = [Variable(array.shape[1:], array.dtype) for _ in range(array.shape[0])]
    return Operation("rows", [array], rows)


def _is_short(scan: Operation) -> bool:
    body, length = scan.bodies["jaxpr"], scan.parameters["length"]
    fixed, carried = scan.parameters["num_consts"], scan.parameters["num_carry"]
    # A loop can patch long rows where they lie.
    if any(x.size > UNROLLED for x in (*body.inputs[fixed + carried :], *body.outputs[carried:])):
        return False
    is_small = 0 < length <= _MOST_TURNS and length * len(body.operations) <= _MOST_OPERATIONS
    return is_small and not _has_loop(body)


def _has_few_rows(scan: Operation) -> bool:
    return 0 < scan.parameters["length"] <= _MOST_SPLIT_ROWS and not _has_loop(scan.bodies["jaxpr"])


def _has_loop(body: Program) -> bool:
    return any(operation.name in ("scan", "while") for operation in body.operations)
