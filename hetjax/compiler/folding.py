"""Makes the choices that inputs filled with 0 or 1 decide. Pruning then drops the other side.

Only choices are made, and no arithmetic is done, so no digit changes.
"""

import dataclasses
import operator
from collections.abc import Mapping

import numpy as np

from hetjax.compiler.program import Operation, Program, Variable

#: For each variable that has only zeros or only ones, that number.
Fills = Mapping[Variable, int]

# If the first input of one of these is filled with 0 or 1, so are its outputs.
_KEEP_FILLS = frozenset([
    "broadcast_in_dim", "convert_element_type", "dynamic_slice", "likely", "reshape", "rows",
    "slice", "squeeze",
])  # fmt: skip
_COMPARISONS = {name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")}
_DECIDED_BY = {"and": 0, "or": 1}


def fold(program: Program, fills: Fills) -> Program:
    """Replace a select whose test is known by its case, and `x ** 0` by 1."""
    known, chosen, operations = dict(fills), dict[Variable, Variable](), []
    for operation in program.operations:
        inputs = [chosen.get(x, x) for x in operation.inputs]
        given = [_fill_of(x, known) for x in inputs]
        name, outputs = operation.name, operation.outputs
        if name == "select_n" and given[0] is not None and given[0] + 1 < len(inputs):
            chosen[outputs[0]] = inputs[1 + given[0]]
            continue
        operation = dataclasses.replace(operation, inputs=inputs)
        if name in ("pow", "long_pow") and given[1] == 0:
            one = Variable((), dtype := outputs[0].dtype, np.ones((), dtype))
            operation = Operation("broadcast_in_dim", [one], outputs, {"broadcast_dimensions": ()})
        elif name == "scan":
            operation = _folded_scan(operation, given[1:])
        elif (fill := _result(operation, given)) is not None:
            known |= dict.fromkeys(outputs, fill)
        operations.append(operation)
    return Program(program.inputs, operations, [chosen.get(x, x) for x in program.outputs])


def _fill_of(variable: Variable, known: Fills) -> int | None:
    if variable.constant is not None and variable.size == 1 and variable.constant.item() in (0, 1):
        return int(variable.constant.item())
    return known.get(variable)


def _result(operation: Operation, given: list[int | None]) -> int | None:
    """Return what fills an operation's outputs, if its inputs' fills tell."""
    name = operation.name
    if name in _KEEP_FILLS or (name == "neg" and given == [0]):
        return given[0]
    if name in _COMPARISONS and None not in given:
        return int(_COMPARISONS[name](*given))
    if name in _DECIDED_BY and operation.outputs[0].dtype == bool:
        return _DECIDED_BY[name] if _DECIDED_BY[name] in given else None
    return None


def _folded_scan(scan: Operation, given: list[int | None]) -> Operation:
    body, fixed, carried = (scan.parameters[x] for x in ("jaxpr", "num_consts", "num_carry"))
    pairs = list(zip(body.inputs, given, strict=True))
    del pairs[fixed : fixed + carried]  # these may only start so
    body = fold(body, {x: fill for x, fill in pairs if fill is not None})
    return dataclasses.replace(scan, parameters=scan.parameters | {"jaxpr": body})
