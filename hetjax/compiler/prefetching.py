"""Asks the processor for the rows that the next turn will read, as soon as their index is known."""

import dataclasses

from hetjax.compiler.program import Loop, Operation, Program, Variable
from hetjax.compiler.rows import Rows, row_indices


def prefetch(loop: Loop) -> Loop:
    body = loop.body
    for index in row_indices(body):
        rows, upcoming = Rows(body, index), dict(loop.carried).get(index.unclamped)
        if upcoming in body.producers():
            arrays = dict.fromkeys(x.inputs[0] for x in body.operations if rows.is_read_by(x))
            body = _with_request(body, upcoming, [x for x in arrays if x in body.inputs])  # type: ignore[arg-type]
    return Loop(loop.setup, body)


def _with_request(body: Program, index: Variable, arrays: list[Variable]) -> Program:
    """The request passes the index on, so that it is not dropped as unused."""
    source, computed = body.producers()[index], dataclasses.replace(index)
    outputs = [computed if x is index else x for x in source.outputs]
    operations, place = list(body.operations), body.operations.index(source)
    operations[place : place + 1] = [
        dataclasses.replace(source, outputs=outputs),
        Operation("prefetch", [computed, *arrays], [index]),
    ]
    return dataclasses.replace(body, operations=operations)
