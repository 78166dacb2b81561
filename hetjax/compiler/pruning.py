"""Drops the work whose results nobody reads."""

import dataclasses
from collections.abc import Collection, Container

import numpy as np

from hetjax.compiler.program import Loop, Operation, Program, Variable

# Each gives zeros if its first input has only zeros.
_KEEP_ZEROS = frozenset([
    "broadcast_in_dim", "convert_element_type", "dynamic_slice", "neg", "reshape", "rows", "slice",
    "squeeze",
])  # fmt: skip


def drop_unused(program: Program) -> Program:
    needed, kept = set(program.outputs), []
    for operation in reversed(program.operations):
        if needed.intersection(operation.outputs):
            if operation.name == "scan":
                operation = _narrowed_scan(operation, needed)
            needed.update(operation.inputs)
            kept.append(operation)
    return dataclasses.replace(program, operations=kept[::-1])


def without_outputs(program: Program, positions: Container[int]) -> Program:
    outputs = [x for i, x in enumerate(program.outputs) if i not in positions]
    return drop_unused(dataclasses.replace(program, outputs=outputs))


def drop_idle(loop: Loop, needed: Collection[int]) -> Loop:
    """Update only the carried arrays at the positions `needed`, and those that they depend on."""
    olds, live = [old for old, _ in loop.carried], set(needed)
    while True:
        read = set(without_outputs(loop.body, set(range(len(olds))) - live).reads())
        if not (more := {i for i, old in enumerate(olds) if old in read} - live):
            break
        live |= more
    outputs = [new if i in live else old for i, (old, new) in enumerate(loop.carried)]
    body = dataclasses.replace(loop.body, outputs=[*outputs, *loop.halt])
    return Loop(loop.setup, drop_unused(body))


def drop_bases(program: Program, zeros: Collection[Variable]) -> Program:
    """Replace `x ** 0` by 1, so that `x` is not read. `zeros` are inputs that have only zeros."""
    found, operations = set(zeros), []
    for operation in program.operations:
        name, inputs = operation.name, operation.inputs
        if name in _KEEP_ZEROS and inputs[0] in found:
            found.update(operation.outputs)
        elif name in ("pow", "long_pow") and inputs[1] in found:
            one = Variable((), dtype := operation.outputs[0].dtype, np.ones((), dtype))
            parameters = {"broadcast_dimensions": ()}
            operation = Operation("broadcast_in_dim", [one], operation.outputs, parameters)
        elif name == "scan":
            operation = _without_bases(operation, found)
        operations.append(operation)
    return dataclasses.replace(program, operations=operations)


def _without_bases(scan: Operation, zeros: Container[Variable]) -> Operation:
    body, fixed, carried = (scan.parameters[x] for x in ("jaxpr", "num_consts", "num_carry"))
    pairs = list(zip(body.inputs, scan.inputs[1:], strict=True))
    del pairs[fixed : fixed + carried]  # these may only start at zero
    body = drop_bases(body, [x for x, given in pairs if given in zeros])
    return dataclasses.replace(scan, parameters=scan.parameters | {"jaxpr": body})


def _narrowed_scan(scan: Operation, needed: set[Variable]) -> Operation:
    """Drop the stacked results that nobody reads, and then the inputs that the body does not."""
    body, fixed, carried = (scan.parameters[x] for x in ("jaxpr", "num_consts", "num_carry"))
    outputs = [i for i, x in enumerate(scan.outputs) if i < carried or x in needed]
    body = drop_unused(dataclasses.replace(body, outputs=[body.outputs[i] for i in outputs]))
    read = {*body.reads(), *body.inputs[fixed : fixed + carried]}
    inputs = [i for i, x in enumerate(body.inputs) if x in read]
    body = dataclasses.replace(body, inputs=[body.inputs[i] for i in inputs])
    taken, *given = scan.inputs
    return Operation(
        scan.name,
        [taken, *(given[i] for i in inputs)],
        [scan.outputs[i] for i in outputs],
        scan.parameters | {"jaxpr": body, "num_consts": sum(i < fixed for i in inputs)},
    )
