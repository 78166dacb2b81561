"""Drops the work whose results nobody reads."""

import dataclasses
from collections.abc import Collection, Container

from hetjax.compiler.program import Loop, Operation, Program, Variable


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
