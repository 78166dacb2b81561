"""Finds the work that only one side of a select needs, so that the kernel can skip it."""

import collections
import dataclasses

from hetjax.compiler.loops import UNROLLED
from hetjax.compiler.program import UPDATES, Operation, Program, Variable
from hetjax.compiler.pruning import drop_unused

#: A scalar test, and the outcome under which some work is needed.
_Condition = tuple[Variable, bool]

# Rough costs for each element, in additions. Less work than a branch is not worth skipping.
_COSTS = {
    **dict.fromkeys(["broadcast_in_dim", "iota", "reshape", "slice", "squeeze", "transpose"], 0),
    **dict.fromkeys(["likely", "rows"], 0),
    **dict.fromkeys(["convert_element_type", "div", "max", "min", "sqrt"], 4),
    **dict.fromkeys(["exp", "expm1", "log", "log1p", "logistic", "pow", "tanh"], 20),
    **dict.fromkeys(["long_exp", "long_pow"], 40),
    **dict.fromkeys(["scan", "sort", "while"], 100),
}
_WORTH_A_BRANCH = 12


def guard_branches(program: Program) -> Program:
    """Gather the work that only one side of a select needs, to be skipped if no trial takes it."""
    found = conditions(program)
    waiting: dict[_Condition, list[Operation]] = collections.defaultdict(list)
    operations = []
    for operation in program.operations:
        if condition := found[operation]:
            waiting[condition].append(operation)
            continue
        if _is_branch(operation):
            for outcome in (False, True):
                condition = operation.inputs[0], outcome
                is_rare = not outcome and "is_likely" in operation.parameters
                operations += _guarded(condition, waiting.pop(condition, []), program, is_rare)
        operations.append(operation)
    return dataclasses.replace(program, operations=operations)


def with_scalar_tests(program: Program) -> Program:
    """Let a select read its test as a scalar. If that is a constant, choose at once."""
    producers = program.producers()

    def simplified(operation: Operation) -> Operation:
        if operation.name != "select_n":
            return operation
        test, *cases = operation.inputs
        source = producers.get(test)
        if source and source.name == "broadcast_in_dim" and not source.inputs[0].shape:
            test = source.inputs[0]
        if source and source.name == "likely" and not operation.outputs[0].shape:
            inputs = [*source.inputs, *cases]
            return Operation("select_n", inputs, operation.outputs, {"is_likely": True})
        if test.constant is not None and test.dtype == bool and not test.shape:
            return Operation("reshape", [cases[int(test.constant)]], operation.outputs)
        return dataclasses.replace(operation, inputs=[test, *cases])

    operations = list(map(simplified, program.operations))
    return drop_unused(dataclasses.replace(program, operations=operations))


def conditions(program: Program) -> dict[Operation, _Condition | None]:
    """Find for each operation the one condition, if any, under which all its readers read it."""
    readers: dict[Variable, set[_Condition | None]] = collections.defaultdict(set)
    for output in program.outputs:
        readers[output].add(None)
    found: dict[Operation, _Condition | None] = {}
    for operation in reversed(program.operations):
        wanted = set().union(*(readers[output] for output in operation.outputs))
        # An update stays outside, since a guard would have to hand over the whole array.
        own = wanted.pop() if len(wanted) == 1 and not _may_be_in_place(operation) else None
        found[operation] = own
        for position, variable in enumerate(operation.inputs):
            is_side = own is None and position > 0 and _is_branch(operation)
            readers[variable].add((operation.inputs[0], position == 2) if is_side else own)
    return found


def _guarded(
    condition: _Condition, operations: list[Operation], whole: Program, is_rare: bool
) -> list[Operation]:
    if sum(map(cost, operations)) < _WORTH_A_BRANCH:
        return operations
    inside = Program([], operations, [])
    made, read = inside.producers(), collections.Counter(inside.reads())
    read_outside = collections.Counter(whole.reads()) - read
    inputs = [variable for variable in read if variable not in made]
    outputs = [variable for variable in made if variable in read_outside]
    test, outcome = condition
    body = guard_branches(Program(inputs, operations, outputs))
    parameters = {"outcome": outcome, "is_rare": is_rare, "body": body}
    return [Operation("guard", [test, *inputs], outputs, parameters)]


def _is_branch(operation: Operation) -> bool:
    if operation.name != "select_n" or len(operation.inputs) != 3:
        return False
    test = operation.inputs[0]
    return not test.shape and test.dtype == bool


def _may_be_in_place(operation: Operation) -> bool:
    is_large_select = _is_branch(operation) and operation.outputs[0].size > UNROLLED
    if operation.name == "scan" and any(x.size > UNROLLED for x in operation.outputs):
        return any(map(_may_be_in_place, operation.bodies["jaxpr"].operations))
    return is_large_select or operation.name in UPDATES


def cost(operation: Operation) -> int:
    summed = operation.name.startswith(("reduce_", "arg", "dot_"))
    size = max(variable.size for variable in (operation.inputs if summed else operation.outputs))
    return size * _COSTS.get(operation.name, 1)
