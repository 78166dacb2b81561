"""Recognises the operations that read or update one row of an array, at a known index."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hetjax.compiler.program import UPDATES, Operation, Program, Variable

INDEX_DTYPE = np.dtype(np.int32)


class RowIndex(NamedTuple):
    """A number from 0 to `limit - 1`, and the number that was clamped to give it."""

    variable: Variable
    limit: int
    unclamped: Variable


def row_indices(program: Program) -> Iterator[RowIndex]:
    """Yield the inputs that a program clamps to a range from 0."""
    for operation in program.operations:
        if operation.name == "clamp" and not (output := operation.outputs[0]).shape:
            low, number, high = operation.inputs
            is_range = low.constant == 0 and high.constant is not None and high.constant >= 0
            if is_range and output.dtype == INDEX_DTYPE and number in program.inputs:
                yield RowIndex(output, int(high.constant) + 1, number)  # type: ignore[arg-type]


class Rows:
    """The rows at one index. In any doubt, an operation is taken to reach other rows too."""

    def __init__(self, program: Program, index: RowIndex) -> None:
        self._producers, self._index = program.producers(), index

    def is_read_by(self, operation: Operation) -> bool:
        if operation.name != "dynamic_slice" or len(operation.inputs) < 2:
            return False
        return self._is_one_row(operation.inputs[0], operation.outputs[0], operation.inputs[1])

    def is_all_that_differs(self, old: Variable, new: Variable) -> bool:
        """Tell whether updates of this row alone lead from one array to another."""
        waiting, seen = [new], {old}
        while waiting:
            if (version := waiting.pop()) in seen:
                continue
            seen.add(version)
            operation = self._producers.get(version)
            if operation and operation.name == "select_n" and not operation.inputs[0].shape:
                waiting += operation.inputs[1:]
            elif operation and operation.name in UPDATES and self._is_updated_by(operation):
                waiting.append(operation.inputs[0])
            else:
                return False
        return True

    def _is_updated_by(self, update: Operation) -> bool:
        if update.name == "dynamic_update_slice":
            return len(update.inputs) > 2 and self._is_one_row(*update.inputs[:3])
        table, starts, _ = update.inputs
        _, inserted, indexed, *_ = update.parameters["dimension_numbers"]
        is_one_point = len(starts.shape) == 1 and 0 in inserted and tuple(indexed[:1]) == (0,)
        return is_one_point and table.shape[0] >= self._index.limit and self._starts_with(starts)

    def _is_one_row(self, table: Variable, window: Variable, start: Variable) -> bool:
        is_in_range = table.shape[0] >= self._index.limit
        return window.shape[0] == 1 and is_in_range and self._starts_with(start)

    def _starts_with(self, array: Variable) -> bool:
        """Tell whether an array's first element is the index."""
        if array is self._index.variable:
            return True
        if not (source := self._producers.get(array)) or not array.size:
            return False
        if source.name == "select_n":  # this is how JAX counts a negative index from the end
            return self._is_negative(source.inputs[0]) and self._starts_with(source.inputs[1])
        is_kept = source.name in ("broadcast_in_dim", "concatenate") or (
            source.name == "convert_element_type" and array.dtype.name.endswith(("int32", "int64"))
        )
        return is_kept and self._starts_with(source.inputs[0])

    def _is_negative(self, test: Variable) -> bool:
        source = self._producers.get(test)
        if not source or source.name != "lt" or test.shape:
            return False
        return self._starts_with(source.inputs[0]) and bool(source.inputs[1].constant == 0)
