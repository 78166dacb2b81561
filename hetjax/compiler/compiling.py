"""From LLVM's IR to machine code that Python can call."""

from __future__ import annotations  # so that importing needs none of llvmlite's names

import ctypes
import enum
import functools
import hashlib
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import llvmlite
import llvmlite.binding as llvm
import numpy as np
from numpy.typing import DTypeLike

from hetjax.compiler import cache
from hetjax.compiler.code import ALIGNMENT
from hetjax.compiler.lowering import Lowered
from hetjax.compiler.program import UnsupportedError

T = TypeVar("T")
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.c_void_p)

# Linking this shows that code can be loaded, and can reach the C library. Its frame is larger than
# a page, so on Windows it also needs the system's function that grows the stack.
_PROBE = """declare double @erfc(double)
define double @kernel(double %x, i64 %index) nounwind {
%frame = alloca [1024 x double]
%place = getelementptr double, ptr %frame, i64 %index
store volatile double %x, ptr %place
%y = call double @erfc(double %x)
ret double %y
}"""
_libraries = itertools.count()

# For each architecture: declarations, and how to start and to stop flushing subnormal numbers to
# zero. XLA flushes them too, and on many processors they are a hundred times slower.
_FLUSHING = {
    "x86_64": (
        "declare void @llvm.x86.sse.stmxcsr(ptr)\ndeclare void @llvm.x86.sse.ldmxcsr(ptr)",
        """%saved = alloca i32
        %wanted = alloca i32
        call void @llvm.x86.sse.stmxcsr(ptr %saved)
        %mode = load i32, ptr %saved
        %flushing = or i32 %mode, u0x8040
        store i32 %flushing, ptr %wanted
        call void @llvm.x86.sse.ldmxcsr(ptr %wanted)""",
        "call void @llvm.x86.sse.ldmxcsr(ptr %saved)",
    ),
    "aarch64": (
        "declare i64 @llvm.aarch64.get.fpcr()\ndeclare void @llvm.aarch64.set.fpcr(i64)",
        """%mode = call i64 @llvm.aarch64.get.fpcr()
        %flushing = or i64 %mode, u0x1000000
        call void @llvm.aarch64.set.fpcr(i64 %flushing)""",
        "call void @llvm.aarch64.set.fpcr(i64 %mode)",
    ),
}


class Effort(enum.Enum):
    """How much LLVM optimises. It changes the speed, and no digit."""

    LIGHT = enum.auto()  # for code that runs rarely: it compiles in half the time
    FULL = enum.auto()
    PACKING = enum.auto()  # also puts like operations into vectors, for code of width 1


class Target(NamedTuple):
    """A processor, in LLVM's words."""

    triple: str
    cpu: str
    features: str = ""

    @property
    def architecture(self) -> str:
        return self.triple.split("-")[0].replace("arm64", "aarch64")

    @property
    def vector_bytes(self) -> int:
        features = self.features.split(",")
        return 64 if "+avx512f" in features else 32 if "+avx2" in features else 16


@functools.cache
def host() -> Target:
    """Return this machine's processor, if code can be generated and run on it."""
    try:
        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
        features = llvm.get_host_cpu_features().flatten()
        target = Target(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)
        if target.architecture not in _FLUSHING:
            raise NotImplementedError(f"its processor is {target.architecture}")
        llvm.check_jit_execution()
        for effort in (Effort.LIGHT, Effort.FULL):  # each calls other functions of llvmlite
            _link(object_code(_PROBE, target, effort))
    except Exception as error:  # a newer llvmlite can fail in any way
        raise UnsupportedError(f"generate code on this machine ({error})") from None
    return target


class Function:
    """A lowered program, compiled for this machine."""

    def __init__(self, lowered: Lowered, target: Target, is_rare: bool = False) -> None:
        self._lowered = lowered
        effort = Effort.LIGHT if is_rare else Effort.FULL if lowered.width > 1 else Effort.PACKING
        self._library, self._call = _load(module_text(lowered, target), target, effort)

    def bind(self, runs: int, arguments: Sequence[np.ndarray]) -> Callable[[int], None]:
        """Return a function of `repeats` that works on these arrays, and releases the GIL."""
        lowered = self._lowered
        blocks, rest = divmod(runs, lowered.width)
        # The machine code trusts these shapes blindly.
        for array, (variable, is_shared) in zip(arguments, lowered.arguments, strict=True):
            shape = variable.shape if is_shared else (runs, *variable.shape)
            if rest or (array.shape, array.dtype) != (shape, variable.dtype):
                raise TypeError(f"the kernel needs {variable.dtype}{shape}, in whole blocks")
            if not (array.flags.c_contiguous and array.flags.aligned):
                raise TypeError("the kernel needs aligned arrays in C order")
        arrays = [aligned((lowered.scratch_bytes,), np.uint8), *arguments, *lowered.constants]
        pointers = (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))

        def call(repeats: int, alive: object = (self, arrays)) -> None:
            self._call(blocks, repeats, pointers)

        return call


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Return zeros that share no cache line with another array, which another core might write."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 3 * ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % ALIGNMENT + ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def module_text(lowered: Lowered, target: Target) -> str:
    """Add the entry point, `void kernel(int64 blocks, int64 repeats, void **pointers)`."""
    declarations, flush, restore = _FLUSHING[target.architecture]
    numbers = range(1 + len(lowered.arguments) + len(lowered.constants))
    loads = (
        f"%place{i} = getelementptr ptr, ptr %pointers, i64 {i}\n%p{i} = load ptr, ptr %place{i}"
        for i in numbers
    )
    pointers, bits = ", ".join(f"ptr %p{i}" for i in numbers), 8 * target.vector_bytes
    return "\n".join([
        *lowered.declarations.values(),
        lowered.text,
        declarations,
        "define void @kernel(i64 %blocks, i64 %repeats, ptr %pointers) nounwind {",
        flush,
        *loads,
        f"call void @{lowered.name}(i64 %blocks, i64 %repeats, {pointers})",
        restore,
        "ret void\n}",
        'attributes #0 = { noinline nounwind "denormal-fp-math"="preserve-sign,preserve-sign"',
        f'"prefer-vector-width"="{bits}" "min-legal-vector-width"="{bits}" }}',
    ])  # fmt: skip


def object_code(text: str, target: Target, effort: Effort) -> bytes:
    return _translate(text, target, effort, llvm.TargetMachine.emit_object)


def assembly(text: str, target: Target) -> str:
    return _translate(text, target, Effort.FULL, llvm.TargetMachine.emit_assembly)


def _translate(text: str, target: Target, effort: Effort, emit: Callable[..., T]) -> T:
    machine = _machine(target)
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        _optimize(module, machine, effort)
        return emit(machine, module)


@functools.lru_cache(maxsize=64)
def _load(text: str, target: Target, effort: Effort) -> tuple[object, Callable[..., None]]:
    name = hashlib.sha256(repr((llvmlite.__version__, target, effort, text)).encode()).hexdigest()
    return _link(cache.fetch(name, lambda: object_code(text, target, effort)))


def _optimize(module: llvm.ModuleRef, machine: llvm.TargetMachine, effort: Effort) -> None:
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_vectorization = False  # the lowering has done both
    tuning.slp_vectorization = effort is Effort.PACKING
    builder = llvm.create_pass_builder(machine, tuning)
    if effort is Effort.LIGHT:
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
    else:
        passes = builder.getModulePassManager()
    passes.run(module, builder)


def _link(code: bytes) -> tuple[object, Callable[..., None]]:
    """Return the owner of some machine code, which unloads it when it dies, and the entry point."""
    builder = llvm.JITLibraryBuilder().add_object_img(code).add_current_process()
    linker = _linker(_has_jit_link(llvm.get_process_triple()))
    library = builder.export_symbol("kernel").link(linker, f"kernel{next(_libraries)}")
    return library, _SIGNATURE(library["kernel"])


def _has_jit_link(triple: str) -> bool:
    """Tell whether llvmlite has LLVM's newer linker, JITLink, on a system.

    JITLink keeps constants near the code, so short addresses reach them. The older linker may put
    them anywhere, so code for it must use full addresses. That changes no digit.
    """
    return "windows" not in triple


@functools.cache
def _linker(use_jit_link: bool) -> llvm.LLJIT:
    return llvm.create_lljit_compiler(use_jit_link=use_jit_link)


def _machine(target: Target) -> llvm.TargetMachine:
    # Under "jitdefault", llvmlite also writes the kind of object file that it can load on Windows.
    reloc, model = ("pic", "small") if _has_jit_link(target.triple) else ("static", "jitdefault")
    return llvm.Target.from_triple(target.triple).create_target_machine(
        target.cpu, target.features, opt=2, reloc=reloc, codemodel=model, jit=True
    )
