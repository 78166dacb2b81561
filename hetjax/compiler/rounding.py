"""The passes that decide how a program rounds. They round equal expressions alike."""

import collections
import dataclasses
from collections.abc import Hashable, Iterator

import numpy as np

from hetjax.compiler.numbering import Numbering
from hetjax.compiler.program import Operation, Program, Variable

_SUMS = frozenset(["add", "add_any", "sub", "reduce_sum"])
_PRODUCTS = frozenset(["mul", "square", "integer_pow"])
_POWERS = frozenset(["exp", "exp2", "pow"])
_COMPARISONS = frozenset(["eq", "ne", "lt", "le", "gt", "ge"])
# Each element that these give is an element that they were given, up to its sign.
_MOVES = frozenset([
    "abs", "broadcast_in_dim", "concatenate", "dynamic_slice", "dynamic_update_slice", "gather",
    "max", "min", "neg", "reduce_max", "reduce_min", "reshape", "rev", "scatter", "select_n",
    "slice", "split", "squeeze", "stack", "transpose", "unstack",
])  # fmt: skip

_Producers = dict[Variable, Operation]


def join_logarithms(program: Program) -> Program:
    """JAX traces `log10` and `log2` as a `log` and a factor. Two roundings miss whole numbers."""
    producers = program.producers()

    def argument_of_log(variable: Variable) -> Variable | None:
        source = producers.get(variable)
        if source and source.name == "log" and not source.parameters:
            return source.inputs[0]
        return None

    def joined(operation: Operation) -> Operation:
        if operation.name not in ("mul", "div"):
            return operation
        argument, factor = argument_of_log(operation.inputs[0]), operation.inputs[1]
        if argument is None or argument.shape != operation.outputs[0].shape:
            return operation
        if operation.name == "mul" and _is_constant(factor, 0.4342944819032518):  # 1 / ln 10
            return Operation("log", [argument], operation.outputs, {"base": 10})
        if operation.name == "div" and _is_constant(argument_of_log(factor), 2):
            return Operation("log", [argument], operation.outputs, {"base": 2})
        return operation

    return dataclasses.replace(program, operations=list(map(joined, program.operations)))


def refine_powers(program: Program) -> Program:
    """Compute `exp` and `pow` the long way where their last bit can decide a whole number."""
    if not (deciding := _deciding(program)):
        return program
    numbers = Numbering(program)
    decisive = {numbers[variable] for variable in deciding}
    for operation in reversed(program.operations):
        if any(numbers[x] in decisive for x in operation.outputs):
            decisive.update(numbers[x] for x in operation.inputs if x.dtype.kind == "f")

    def refined(operation: Operation) -> Operation:
        if operation.name in _POWERS and numbers[operation.outputs[0]] in decisive:
            return dataclasses.replace(operation, name=f"long_{operation.name}")
        return operation

    return dataclasses.replace(program, operations=list(map(refined, program.operations)))


def fuse_products(program: Program) -> Program:
    """Round `a * b + c` once, wherever the product has no other use. LLVM may fuse nothing more."""
    numbers, producers = Numbering(program), program.producers()
    fusable = _fusable_products(program, numbers)
    chosen: dict[int, int] = {}  # so that `a * b + c * d` and `c * d + a * b` fuse one product

    def fused(operation: Operation) -> Operation:
        name, inputs = operation.name, operation.inputs
        candidates = [numbers[x] for x in inputs if x in fusable]
        if not candidates:
            return operation
        number = chosen.setdefault(numbers[operation.outputs[0]], candidates[0])
        side = [numbers[x] for x in inputs].index(number)
        product = producers[inputs[side]]
        if name == "reduce_sum":
            return dataclasses.replace(operation, inputs=product.inputs)
        other = inputs[1 - side]
        if name == "sub" and any(_may_cancel(product, x) for x in _origins(other, producers)):
            return operation
        form = "ab+c" if name != "sub" else ("ab-c", "c-ab")[side]
        return Operation(form, [*product.inputs, other], operation.outputs)

    return dataclasses.replace(program, operations=list(map(fused, program.operations)))


def _fusable_products(program: Program, numbers: Numbering) -> set[Variable]:
    """A product may be written several times. Either all its copies are fused, or none is."""
    producers, uses = program.producers(), collections.Counter(program.reads())
    readers = {x: (each.name, i) for each in program.operations for i, x in enumerate(each.inputs)}

    def unsigned(factor: Variable) -> Hashable:
        if factor.constant is not None:
            return abs(factor.constant).tobytes()
        source = producers.get(factor)
        return unsigned(source.inputs[0]) if source and source.name == "neg" else numbers[factor]

    def way(product: Variable) -> tuple[int, bool] | None:
        """Return what a sum takes in, and whether it subtracts that. None cannot be fused."""
        if uses[product] > 1 or product not in readers or readers[product][0] not in _SUMS:
            return None
        return numbers[product], readers[product] == ("sub", 1)

    copies = collections.defaultdict(list)
    for product, each in producers.items():
        if each.name != "mul" or product.dtype.kind != "f" or not uses[product]:
            continue
        # A copy that is only a factor of a longer product meets no sum by itself.
        is_factor = uses[product] == 1 and product in readers and readers[product][0] == "mul"
        if not is_factor and all(factor.dtype == product.dtype for factor in each.inputs):
            copies[frozenset(map(unsigned, each.inputs))].append(product)
    # Copies of opposite signs must cancel, as they do only if both are rounded.
    alike = (same for same in copies.values() if len(set(map(way, same))) == 1)
    return {product for same in alike for product in same if way(product)}


def _may_cancel(product: Operation, other: Operation) -> bool:
    """Two products may be equal when the kernel runs, unless their constant factors differ."""
    own, others = (
        {x.constant.tobytes() for x in each.inputs if x.constant is not None}
        for each in (product, other)
    )
    return other.name in _PRODUCTS and (own == others or not own or not others)


def _deciding(program: Program) -> list[Variable]:
    """Return the floats that are rounded to whole numbers, or compared with a power."""
    producers, rounded, compared = program.producers(), [], []

    def is_power(variable: Variable) -> bool:
        return any(origin.name in _POWERS for origin in _origins(variable, producers))

    def is_bound(variable: Variable) -> bool:
        """Range checks often compare with 0 and 1, where the short way is exact."""
        return _is_constant(variable, 0) or _is_constant(variable, 1)

    for operation in program.operations:
        name, inputs = operation.name, operation.inputs
        is_cast = name == "convert_element_type" and operation.outputs[0].dtype.kind in "iu"
        if is_cast or name in ("floor", "ceil", "round"):
            rounded += inputs
        elif name in _COMPARISONS and any(map(is_power, inputs)) and not any(map(is_bound, inputs)):
            compared += inputs
    # A power that is stored now may be compared with its equal in the next turn.
    stored = list(filter(is_power, program.outputs)) if compared else []
    return [x for x in (*rounded, *compared, *stored) if x.dtype.kind == "f"]


def _origins(variable: Variable, producers: _Producers) -> Iterator[Operation]:
    """Yield the operations that computed the floats of a variable."""
    waiting, seen = [variable], set()
    while waiting:
        variable = waiting.pop()
        source = producers.get(variable)
        if source and source not in seen and variable.dtype.kind == "f":
            seen.add(source)
            if source.name in _MOVES:
                waiting += source.inputs
            else:
                yield source


def _is_constant(variable: Variable | None, number: float) -> bool:
    if variable is None or variable.constant is None:
        return False
    return bool(np.all(variable.constant == variable.dtype.type(number)))
