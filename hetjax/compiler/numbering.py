"""Recognises equal expressions in a program."""

import copy
from collections.abc import Hashable

from hetjax.compiler.program import Operation, Program, Variable

_COMMUTATIVE = frozenset(["add", "add_any", "max", "min", "mul"])


class Numbering:
    """Gives two variables one number if the same operations make them from the same inputs."""

    def __init__(self, program: Program) -> None:
        self._numbers: dict[Variable, int] = {}
        self._meanings: dict[Hashable, int] = {}
        self._describe(program)

    def again(self, program: Program, given: dict[Variable, int]) -> "Numbering":
        """Number a program anew, given some variables' numbers. No negative number is in use."""
        other = copy.copy(self)
        other._numbers = {x: self[x] for x in program.inputs} | given
        for operation in program.operations:
            other._number_outputs(operation)
            other._numbers |= {x: given[x] for x in operation.outputs if x in given}
        return other

    def __getitem__(self, variable: Variable) -> int:
        if variable not in self._numbers:
            assert variable.constant is not None
            self._number(variable, variable.constant.tobytes())
        return self._numbers[variable]

    def _describe(self, program: Program) -> Hashable:
        """Number a program's variables. Two programs with one description compute the same."""
        for position, variable in enumerate(program.inputs):
            self._number(variable, position)
        for operation in program.operations:
            self._number_outputs(operation)
        return tuple(self[output] for output in program.outputs)

    def _number_outputs(self, operation: Operation) -> None:
        meaning = self._meaning(operation)
        for position, output in enumerate(operation.outputs):
            self._number(output, (meaning, position))

    def _meaning(self, operation: Operation) -> Hashable:
        inputs = [self[variable] for variable in operation.inputs]
        if operation.name in _COMMUTATIVE:
            inputs.sort()
        parameters = (
            (name, self._describe(x) if isinstance(x, Program) else repr(x))
            for name, x in operation.parameters.items()
        )
        return operation.name, *inputs, *parameters

    def _number(self, variable: Variable, meaning: Hashable) -> None:
        key = meaning, variable.shape, variable.dtype
        self._numbers[variable] = self._meanings.setdefault(key, len(self._meanings))
