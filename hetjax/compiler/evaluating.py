"""Writes the operations of a program, each with its emitter."""

import collections
import functools
import inspect
from collections.abc import Mapping, Sequence

from hetjax.compiler import arrays
from hetjax.compiler.along import SHORTEST_ROW
from hetjax.compiler.arrays import Array
from hetjax.compiler.code import Code
from hetjax.compiler.loops import UNROLLED
from hetjax.compiler.primitives import EMITTERS
from hetjax.compiler.primitives.emitter import Body, Emitter
from hetjax.compiler.program import Operation, Program, UnsupportedError, Variable
from hetjax.compiler.values import TYPES


def evaluate(code: Code, program: Program, inputs: Sequence[Array]) -> list[Array]:
    """Write the instructions of a program, and return its outputs."""
    known = dict(zip(program.inputs, inputs, strict=True))
    uses = _count_uses(program)
    reduced = _only_reduced(program, uses)

    def read(variable: Variable) -> Array:
        if variable not in known:
            contents = checked(variable).constant
            assert contents is not None
            known[variable] = arrays.of_constants(code, contents)
        return known[variable]

    for variable, array in known.items():
        known[variable] = array.computed() if uses[variable] > 1 else array
    for operation in program.operations:
        results = _apply(code, operation, [read(variable) for variable in operation.inputs])
        for variable, result in zip(operation.outputs, results, strict=True):
            # A formula with one reader is left to that reader's loop, or to its pass along a row.
            is_fused = result.size > UNROLLED or (variable in reduced and result.reader)
            is_lazy = (is_fused and uses[variable] < 2) or _is_as_cheap_as_a_load(operation, result)
            known[variable] = result if is_lazy else result.computed()
    return [read(variable) for variable in program.outputs]


def _is_as_cheap_as_a_load(operation: Operation, result: Array) -> bool:
    """One addition or conversion of stored integers is sooner done again than stored."""
    is_simple = operation.name in ("add", "convert_element_type") and result.cost <= 3
    are_whole = all(x.dtype.kind in "iu" for x in (*operation.inputs, *operation.outputs))
    return is_simple and are_whole and result.size > UNROLLED


def _count_uses(program: Program) -> Mapping[Variable, int]:
    """Slices of a variable count as one use, if together they are no larger than it."""
    uses = collections.Counter(program.reads())
    slices = collections.defaultdict(list)
    for operation in program.operations:
        if operation.name == "slice":
            slices[operation.inputs[0]].append(operation.outputs[0].size)
    for variable, sizes in slices.items():
        if len(sizes) == uses[variable] and sum(sizes) <= variable.size:
            uses[variable] = 1
    return uses


def _only_reduced(program: Program, uses: Mapping[Variable, int]) -> set[Variable]:
    """Return the variables whose one use leads, row by row, to a reduction in any order."""
    found: set[Variable] = set()
    for operation in reversed(program.operations):
        name, output = operation.name, operation.outputs[0]
        is_unordered = name in ("argmax", "argmin", "reduce_max", "reduce_min") or (
            name.startswith("reduce_") and output.dtype.kind != "f"
        )
        if is_unordered or (output in found and output.size >= SHORTEST_ROW):
            found.update(x for x in operation.inputs if uses[x] == 1)
    return found


def _apply(code: Code, operation: Operation, inputs: list[Array]) -> Sequence[Array]:
    name = operation.name
    if name not in EMITTERS:
        raise UnsupportedError(f"lower the operation {name!r}")
    if unknown := operation.parameters.keys() - _parameters_of(EMITTERS[name]):
        raise UnsupportedError(f"lower the operation {name!r} with {min(unknown)}")
    outputs = list(map(checked, operation.outputs))
    if not any(output.size for output in outputs):  # which spares every emitter this case
        return [arrays.blank(code, output.shape, output.dtype) for output in outputs]
    bodies = {
        parameter: Body(body, functools.partial(evaluate, code, body))
        for parameter, body in operation.bodies.items()
    }
    results = EMITTERS[name](code, outputs[0], *inputs, **operation.parameters | bodies)
    results = [results] if isinstance(results, Array) else results
    if [(x.shape, x.dtype) for x in results] != [(x.shape, x.dtype) for x in outputs]:
        raise UnsupportedError(f"lower this form of the operation {name!r}")
    return results


@functools.cache
def _parameters_of(emitter: Emitter) -> set[str]:
    """A newer JAX may add a parameter that changes an operation, and must not be ignored."""
    parameters = inspect.signature(emitter).parameters.values()
    return {each.name for each in parameters if each.kind == each.KEYWORD_ONLY}


def checked(variable: Variable) -> Variable:
    if variable.dtype not in TYPES:
        raise UnsupportedError(f"lower arrays of {variable.dtype}")
    return variable
