"""Stands in for XLA's launch of PTX, by running on the CPU the IR that the PTX was made from.

As XLA's `KernelArguments` does, it passes the operands and then the results, an aliased one twice.
"""

import ctypes
import functools
import re

import jax
import numpy as np

from hetjax.compiler import compiling, ptx

REGISTERS = ("ctaid", "ntid", "tid")


class EmulatedGpu:
    def __init__(self, monkeypatch):
        self.launches, self.sources, self.tamper = [], {}, lambda results: None
        translate = ptx.translate

        def noted(text):
            self.sources[translate(text)] = text
            return translate(text)

        monkeypatch.setattr(ptx, "translate", noted)
        monkeypatch.setattr(jax.ffi, "ffi_call", self.ffi_call)

    def ffi_call(self, target, shapes, input_output_aliases):
        assert target == "__gpu$xla.gpu.ptx"

        def call(*operands, name, kernel_data, grid_x, block_x, **_):
            kernel = on_the_host(self.sources[kernel_data], name, len(operands) + len(shapes))

            def launch(*given):
                given = [from_bytes(x, like) for x, like in zip(given, operands, strict=True)]
                # New memory on a device holds rubbish.
                results = [from_bytes(np.full(size_of(x), 0xA5, np.uint8), x) for x in shapes]
                for operand, result in input_output_aliases.items():
                    results[result] = given[operand]
                arrays = [*given, *results]
                pointers = (ctypes.c_void_p * len(arrays))(*(x.ctypes.data for x in arrays))
                kernel[1](grid_x, block_x, pointers)
                self.launches.append(given[0][1:][: given[0][0]].tolist())
                self.tamper(results)
                return [x.reshape(-1).view(np.uint8) for x in results]

            # A callback runs in a thread of XLA's, where JAX would round float64 to float32.
            raw = [jax.ShapeDtypeStruct([size_of(x)], np.uint8) for x in shapes]
            found = jax.pure_callback(launch, raw, *(x.ravel().view(np.uint8) for x in operands))
            return [x.view(y.dtype).reshape(y.shape) for x, y in zip(found, shapes, strict=True)]

        return call


def size_of(like):
    return like.size * like.dtype.itemsize


def from_bytes(raw, like):
    array = compiling.aligned((size_of(like),), np.uint8)
    array[:] = raw
    return array.view(like.dtype).reshape(like.shape)


@functools.cache
def on_the_host(text, name, parameters):
    """Only a thread's place is replaced: the special registers become variables."""
    text = re.sub(r"declare i32 @llvm\.nvvm.*", "", text)
    text = re.sub(
        r"call i32 @llvm\.nvvm\.read\.ptx\.sreg\.(\w+)\.x\(\)", r"load i32, ptr @\1", text
    )
    text = text.replace(f"define ptx_kernel void @{name}(", "define internal void @thread(")
    numbers = range(parameters)
    assert re.search(r"@thread\((.*)\)", text)[1].count("ptr") == parameters
    driver = [
        *(f"@{name} = internal global i32 0" for name in REGISTERS),
        "define void @kernel(i64 %grid, i64 %size, ptr %pointers) nounwind {\nentry:",
        *(f"%a{i} = getelementptr ptr, ptr %pointers, i64 {i}" for i in numbers),
        *(f"%p{i} = load ptr, ptr %a{i}" for i in numbers),
        "%threads = mul i64 %grid, %size\nbr label %next\nnext:",
        "%after = phi i64 [%threads, %entry], [%thread, %next]\n%thread = sub i64 %after, 1",
        "%ctaid = udiv i64 %thread, %size\n%tid = urem i64 %thread, %size",
        "%ntid = add i64 %size, 0",
        *(f"%{x}.low = trunc i64 %{x} to i32\nstore i32 %{x}.low, ptr @{x}" for x in REGISTERS),
        f"call void @thread({', '.join(f'ptr %p{i}' for i in numbers)})",
        "%more = icmp ne i64 %thread, 0\nbr i1 %more, label %next, label %end\nend:\nret void\n}",
    ]
    module = "\n".join([text, *driver])
    return compiling._link(compiling.object_code(module, compiling.host(), compiling.Effort.LIGHT))
