"""The passes over a `Program`, in their order."""

import dataclasses
from collections.abc import Callable, Collection

from hetjax.compiler.facts import Facts
from hetjax.compiler.folding import fold
from hetjax.compiler.guards import guard_branches, with_scalar_tests
from hetjax.compiler.ordering import in_phases
from hetjax.compiler.prefetching import prefetch
from hetjax.compiler.program import Loop, Operation, Program
from hetjax.compiler.pruning import drop_idle, drop_unused
from hetjax.compiler.remembering import remember
from hetjax.compiler.rounding import fuse_products, join_logarithms, refine_powers
from hetjax.compiler.unrolling import split_rows, unroll_short_scans


def rewrite(program: Program) -> Program:
    return _guarded(_simplified(program))


def rewrite_loop(
    step: Program, facts: Facts, halts: bool = False, needed: Collection[int] | None = None
) -> Loop:
    """Make a loop of a program whose outputs replace its last inputs.

    Args:
        facts: What is known of the other inputs.
        halts: Whether the program has one more output. Where it is true, a run stays as it is.
        needed: The positions of the outputs that are read after the loop; by default all. Any
            other output is kept up to date only if these depend on it.
    """
    carried = step.inputs[len(step.inputs) - len(step.outputs) + halts :]
    fills = {step.inputs[position]: fill for position, fill in facts.filled}
    loop = Loop(Program(step.inputs, [], carried), fold(_simplified(step), fills))
    loop = drop_idle(loop, range(len(carried)) if needed is None else needed)
    loop = prefetch(remember(split_rows(loop)))
    return Loop(_guarded(loop.setup), in_phases(_guarded(loop.body)))


def _simplified(program: Program) -> Program:
    # Rounding comes first, so that it does not depend on which outputs are kept.
    rounding = join_logarithms, refine_powers, fuse_products
    for change in (*rounding, drop_unused, unroll_short_scans, with_scalar_tests):
        program = _everywhere(change, program)
    return program


def _guarded(program: Program) -> Program:
    return _everywhere(guard_branches, program)


def _everywhere(change: Callable[[Program], Program], program: Program) -> Program:
    def with_bodies_changed(operation: Operation) -> Operation:
        bodies = {name: _everywhere(change, body) for name, body in operation.bodies.items()}
        return dataclasses.replace(operation, parameters=operation.parameters | bodies)

    operations = [with_bodies_changed(x) if x.bodies else x for x in program.operations]
    return change(dataclasses.replace(program, operations=operations))
