"""The passes over a `Program`, in their order."""

import dataclasses
from collections.abc import Callable

from hetjax.compiler.guards import guard_branches
from hetjax.compiler.program import Operation, Program
from hetjax.compiler.pruning import drop_unused
from hetjax.compiler.rounding import fuse_products, join_logarithms, refine_powers


def rewrite(program: Program) -> Program:
    # Rounding comes first, so that it does not depend on which outputs are kept.
    for change in (join_logarithms, refine_powers, fuse_products, drop_unused, guard_branches):
        program = _everywhere(change, program)
    return program


def _everywhere(change: Callable[[Program], Program], program: Program) -> Program:
    def with_bodies_changed(operation: Operation) -> Operation:
        bodies = {name: _everywhere(change, body) for name, body in operation.bodies.items()}
        return dataclasses.replace(operation, parameters=operation.parameters | bodies)

    operations = [with_bodies_changed(x) if x.bodies else x for x in program.operations]
    return change(dataclasses.replace(program, operations=operations))
