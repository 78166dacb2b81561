"""From a `Program` of one trial to an LLVM function of many, a block of lanes at a time."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from hetjax.compiler import arrays, carrying, pointwise
from hetjax.compiler.arrays import Array, Strided
from hetjax.compiler.code import ALIGNMENT, Code
from hetjax.compiler.evaluating import checked, evaluate
from hetjax.compiler.facts import Facts
from hetjax.compiler.loops import UNROLLED, count_to
from hetjax.compiler.program import Loop, Program, Variable
from hetjax.compiler.pruning import without_outputs
from hetjax.compiler.storage import Indices, Memory
from hetjax.compiler.values import BOOL, INT64, Value, constant


class Argument(NamedTuple):
    variable: Variable
    is_shared: bool  # if not, the array has the runs on a first axis


@dataclasses.dataclass(frozen=True)
class Lowered:
    """`@name(i64 blocks, i64 repeats, scratch, arguments..., constants...)`, as LLVM's IR."""

    name: str
    text: str
    declarations: dict[str, str]  # of the functions that it calls, by their names
    width: int
    arguments: list[Argument]
    constants: list[np.ndarray]
    scratch_bytes: int


def lower_map(program: Program, shared: int, width: int) -> Lowered:
    """Evaluate a program once for each run. The arguments are its inputs and then its outputs.

    The first `shared` inputs are the same arrays for all runs.
    """
    code = Code(width)
    arguments = _arguments([*program.inputs, *program.outputs], shared)
    for block in count_to(Value(code, "%blocks", INT64)):
        homes = _homes(code, block, arguments)
        results = evaluate(code, program, homes[: len(program.inputs)])
        for home, result in zip(homes[len(program.inputs) :], results, strict=True):
            home.write(result)
    return _finish("map", code, arguments)


def lower_loop(loop: Loop, shared: int, width: int, facts: Facts) -> Lowered:
    """Play `repeats` turns of a loop for each run, and overwrite the arguments that it carries."""
    code, count = Code(width), len(loop.fixed)
    arguments = _arguments(loop.setup.inputs, shared)
    interleaved = _read_in_step(loop.body, shared, count) if width > 1 else set()
    for block in count_to(Value(code, "%blocks", INT64)):
        homes = _homes(code, block, arguments)
        for number, limit in facts.limits:
            like = homes[number]
            storage = Indices(code, like.dtype, like.size, f"%argument{number}", limit)
            homes[number] = Strided(storage, like.shape)
        fixed = _fixed_inputs(homes[:count], shared, interleaved, facts)
        firsts = cast("list[Strided]", evaluate(code, loop.setup, [*fixed, *homes[count:]]))
        lasts = _repeat(code, loop, fixed, firsts, {i - count for i in interleaved})
        for home, last in zip(firsts, lasts, strict=True):
            if last is not home:
                home.write(last)
    return _finish("loop", code, arguments)


def _repeat(
    code: Code, loop: Loop, fixed: list[Array], homes: list[Strided], interleaved: set[int]
) -> list[Array]:
    """Write the loop for one block, and return the carried arrays as they are after it."""
    body, halts = loop.body, range(len(homes), len(loop.body.outputs))
    groups = pointwise.groups(body, homes) if code.width > 1 else []
    grouped = {i: x for group in groups for i, x in group.arrays.items()}
    test, rest = without_outputs(body, range(len(homes))), without_outputs(body, {*grouped, *halts})
    carries = {}
    for i, (home, (_, output)) in enumerate(zip(homes, loop.carried, strict=True)):
        if i not in grouped:
            moved = home.copy() if i in interleaved else home
            carries[i] = carrying.carry(moved, body, output, moved)
    in_registers = {x: homes[i] for i, x in carries.items() if isinstance(x, carrying.InRegisters)}

    def now() -> list[Array]:
        return [grouped.get(i) or carries[i].read() for i in range(len(homes))]

    def finish(write: Callable[[Value | None], None], lanes: Value | None) -> None:
        write(lanes)
        for group in groups:
            group.advance(lanes)

    for _ in count_to(Value(code, "%repeats", INT64)):
        inputs = [*fixed, *now()]
        going = ~evaluate(code, test, inputs)[0].at() if halts else constant(code, True, BOOL)
        code.leave_unless(going.any().text)
        if going.width == 1:
            finish(carrying.prepare([*carries.values()], evaluate(code, rest, inputs)), None)
            continue
        # Mostly all lanes go on. Only the other case selects, and only it keeps the old values.
        is_partial = (~going).any()
        with code.when(is_partial.text, is_rare=True):
            for carry, home in in_registers.items():
                home.write(carry.read())
        write = carrying.prepare([*carries.values()], evaluate(code, rest, inputs))
        with code.when(is_partial.text, is_rare=True):
            carrying.hand_over([*in_registers], [*in_registers.values()])
            finish(write, going)
        with code.when((~is_partial).text):
            finish(write, None)
    return now()


def _read_in_step(program: Program, shared: int, first_carried: int) -> set[int]:
    """Return the long inputs of which all lanes read the same elements, going through them all.

    Such an array is quicker with the lanes' copies side by side, since no load needs a shuffle.
    """
    outputs = dict(enumerate(program.outputs, first_carried))
    scanned, found = set(_sequences(program)), set()
    for number, variable in enumerate(program.inputs):
        if number < shared or variable.size <= UNROLLED:
            continue
        if variable in scanned:  # then each lane may still choose among the rows within a row
            is_in_step = variable.shape[1:2] <= (1,) or variable.size <= 8 * variable.shape[0]
        else:
            is_replaced = number in outputs and not carrying.is_updated(program, outputs[number])
            is_in_step = is_replaced and len(variable.shape) == 1
        if is_in_step:
            found.add(number)
    return found


def _sequences(program: Program) -> Iterator[Variable]:
    """Yield the arrays that some scan reads row by row."""
    for operation in program.operations:
        if operation.name == "guard":
            yield from _sequences(operation.bodies["body"])
        elif operation.name == "scan":
            counts = operation.parameters["num_consts"], operation.parameters["num_carry"]
            yield from operation.inputs[1 + sum(counts) :]


def _fixed_inputs(
    homes: Sequence[Strided], shared: int, interleaved: set[int], facts: Facts
) -> list[Array]:
    fills, earliest = dict(facts.filled), dict(sorted(facts.equal, reverse=True))
    inputs: list[Array] = []
    for number, home in enumerate(homes):
        if number in fills:
            inputs.append(arrays.full(home.code, home.shape, fills[number], home.dtype))
        elif number in earliest:
            inputs.append(inputs[earliest[number]])
        else:
            shape = [1 if (number, i) in facts.repeats else n for i, n in enumerate(home.shape)]
            once = home.window(home.origin, shape)
            is_moved = number in interleaved or (number >= shared and once.size <= UNROLLED)
            inputs.append((once.copy() if is_moved else once).broadcast(home.shape))
    return inputs


def _arguments(variables: Sequence[Variable], shared: int) -> list[Argument]:
    return [Argument(checked(variable), i < shared) for i, variable in enumerate(variables)]


def _homes(code: Code, block: Value, arguments: Sequence[Argument]) -> list[Strided]:
    """Return each argument's array, for the runs of one block."""
    homes = []
    for number, (variable, is_shared) in enumerate(arguments):
        lane_stride = 0 if is_shared else variable.size
        start = block * (code.width * lane_stride * variable.dtype.itemsize)
        pointer = code.compute(f"getelementptr i8, ptr %argument{number}, {start.typed}")
        memory = Memory(code, variable.dtype, variable.size, pointer, lane_stride)
        homes.append(Strided(memory, variable.shape))
    return homes


def _finish(name: str, code: Code, arguments: list[Argument]) -> Lowered:
    pointers = [
        f"align {ALIGNMENT} %scratch",
        *(f"%argument{number}" for number in range(len(arguments))),
        *(f"%constant{number}" for number in range(len(code.constants))),
    ]
    head = ", ".join(["i64 %blocks", "i64 %repeats", *(f"ptr noalias {x}" for x in pointers)])
    text = f"define internal void @{name}({head}) #0 {{\n{code.text}\nret void\n}}"
    return Lowered(
        name, text, code.declarations, code.width, arguments, code.constants, code.scratch_bytes
    )
