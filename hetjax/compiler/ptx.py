"""The kernel for NVIDIA's GPUs: each thread runs the loop for one run, and writes its records.

This writes only the entry point. What it calls is the CPU's own lowering, at width 1.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hetjax.compiler import compiling
from hetjax.compiler.code import ALIGNMENT, Code
from hetjax.compiler.loops import count_to
from hetjax.compiler.lowering import Lowered
from hetjax.compiler.program import UnsupportedError, Variable
from hetjax.compiler.values import INT32, INT64, Value

# The oldest cards that CUDA 13 supports. A driver translates this for its own, newer one.
TARGET = compiling.Target("nvptx64-nvidia-cuda", "sm_75", "+ptx70")
ENTRY = "kernel"

_MOST_PARAMETERS = 512  # pointers; CUDA passes 4 KiB
# A thread's own memory is quickest, but the driver reserves it for all that a card can hold.
_MOST_LOCAL_BYTES = 4096


class Module(NamedTuple):
    """The IR of an entry point, whose parameters are all pointers. XLA passes them in this order.

    Its inputs are the spans, the loop's arguments and `constants`. The spans are a count, and then
    that many numbers of repeats. Its outputs are `seen` for each of `slots` spans, scratch memory,
    and the state again, which must be the same memory as in the input.
    """

    text: str
    constants: list[np.ndarray]
    seen: list[Variable]
    slots: int
    scratch_bytes: int  # for each run


def module(loop: Lowered, observe: Lowered, state_count: int, slots: int) -> Module:
    """The arguments of `loop` end with the state. `observe` takes the same, and its own outputs."""
    code, given = Code(width=1), len(loop.arguments)
    parameters: list[str] = []

    def take(count: int) -> list[str]:
        names = [f"%p{len(parameters) + i}" for i in range(count)]
        parameters.extend(names)
        return names

    seen = [argument.variable for argument in observe.arguments[given:]]
    (spans,), inputs = take(1), take(given)
    constants = [take(len(lowered.constants)) for lowered in (loop, observe)]
    records, (scratch,), _ = [take(len(seen)) for _ in range(slots)], take(1), take(state_count)
    _check([loop, observe], len(parameters))

    run = _thread_number(code)
    sizes = [lowered.scratch_bytes for lowered in (loop, observe)]
    scratch_bytes = max([ALIGNMENT, *(x for x in sizes if x > _MOST_LOCAL_BYTES)])

    def own(pointer: str, size: int) -> str:
        return code.compute(f"getelementptr i8, ptr {pointer}, {(run * size).typed}")

    def call(lowered: Lowered, repeats: str, arrays: list[str], constants: list[str]) -> None:
        if lowered.scratch_bytes > _MOST_LOCAL_BYTES:
            room = own(scratch, scratch_bytes)
        else:
            room = code.at_entry(f"alloca [{lowered.scratch_bytes} x i8], align {ALIGNMENT}")
        homes = (
            pointer if is_shared else own(pointer, variable.size * variable.dtype.itemsize)
            for pointer, (variable, is_shared) in zip(arrays, lowered.arguments, strict=True)
        )
        pointers = ", ".join(f"ptr {x}" for x in (room, *homes, *constants))
        code.do(f"call void @{lowered.name}(i64 1, i64 {repeats}, {pointers})")

    for slot in count_to(_read(code, spans, "0")):
        call(loop, _read(code, spans, (slot + 1).text).text, inputs, constants[0])
        outputs = [_pick(slot, pointers) for pointers in zip(*records, strict=True)]
        call(observe, "1", [*inputs, *outputs], constants[1])

    head = ", ".join(f"ptr noalias {name}" for name in parameters)
    text = "\n".join([
        *(loop.declarations | observe.declarations | code.declarations).values(),
        loop.text,
        observe.text,
        f"define ptx_kernel void @{ENTRY}({head}) #1 {{\n{code.text}\nret void\n}}",
        # As on the CPU, subnormal numbers are flushed. In float64 a GPU has no way to do that.
        'attributes #0 = { alwaysinline nounwind "denormal-fp-math-f32"="preserve-sign" }',
        'attributes #1 = { nounwind "denormal-fp-math-f32"="preserve-sign" }',
    ])  # fmt: skip
    return Module(text, [*loop.constants, *observe.constants], seen, slots, scratch_bytes)


@functools.lru_cache(maxsize=16)
def translate(text: str) -> str:
    """From a module's IR to PTX."""
    try:
        return compiling.assembly(text, TARGET)
    except RuntimeError as error:
        raise UnsupportedError(f"generate code for a GPU ({error})") from None


def _check(lowerings: Sequence[Lowered], parameters: int) -> None:
    for lowered in lowerings:
        if from_c := [name for name in lowered.declarations if not name.startswith("llvm.")]:
            raise UnsupportedError(f"call the C library's {from_c[0]} on a GPU")
        if "= frem " in lowered.text:  # LLVM would only approximate it
            raise UnsupportedError("take the remainder of a float on a GPU")
    if parameters > _MOST_PARAMETERS:
        raise UnsupportedError(f"pass {parameters} arrays to a GPU")


def _thread_number(code: Code) -> Value:
    block, size, within = (
        Value(code, code.call(f"llvm.nvvm.read.ptx.sreg.{name}.x", "i32"), INT32).astype(INT64)
        for name in ("ctaid", "ntid", "tid")
    )
    return block * size + within


def _read(code: Code, numbers: str, place: str) -> Value:
    address = code.compute(f"getelementptr i32, ptr {numbers}, i64 {place}")
    return Value(code, code.assign(f"load i32, ptr {address}"), INT32).astype(INT64)


def _pick(slot: Value, pointers: Sequence[str]) -> str:
    chosen = pointers[0]
    for number, pointer in enumerate(pointers[1:], 1):
        test = slot.equals(number).typed
        chosen = slot.code.compute(f"select {test}, ptr {pointer}, ptr {chosen}")
    return chosen
