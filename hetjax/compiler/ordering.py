"""Orders a program's operations, so that the processor can overlap their waits.

A look-up waits for memory, and the processor looks only a little way ahead for other work. So
look-ups that do not depend on each other come together, before the passes over updated rows.
"""

import dataclasses

from hetjax.compiler.along import SHORTEST_ROW
from hetjax.compiler.program import UPDATES, Operation, Program, Variable


def in_phases(program: Program) -> Program:
    """An update or a rare branch starts a phase. After one of those, so does a pass over a row."""
    ready: dict[Variable, int] = {}
    phases: dict[Operation, int] = {}
    for operation in program.operations:
        phase = max((ready.get(x, 0) for x in operation.inputs), default=0)
        is_rare = operation.parameters.get("is_rare", False)
        phase += operation.name in UPDATES or is_rare or (phase > 0 and _is_a_pass(operation))
        phases[operation] = phase
        ready |= dict.fromkeys(operation.outputs, phase)
    return dataclasses.replace(program, operations=sorted(phases, key=phases.__getitem__))


def _is_a_pass(operation: Operation) -> bool:
    if not operation.name.startswith(("reduce_", "arg")):
        return False
    row = operation.inputs[0]
    return row.size >= SHORTEST_ROW and row.dtype != bool
