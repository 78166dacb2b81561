"""The text of one LLVM function, as it is being written."""

import contextlib
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

#: Bytes. Memory that starts at a multiple of this shares no cache line with its neighbour.
ALIGNMENT = 64


class Code:
    """Instructions for `width` trials side by side, each in its own lane of a vector.

    It is plain text, and not `llvmlite.ir`, so that a repeated instruction is found by its text.
    """

    def __init__(self, width: int) -> None:
        self.width = width
        self.declarations: dict[str, str] = {}
        self.constants: list[np.ndarray] = []  # the function's last arguments
        self.scratch_bytes = 0
        self.innermost_loop = ""
        self.mask: Any = None  # which lanes' results are needed, as a `Value`; None for all
        self._entry: list[str] = []
        self._lines: list[str] = []
        self._known: dict[Hashable, Any] = {}

    @property
    def text(self) -> str:
        return "\n".join([*self._entry, *self._lines])

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def assign(self, instruction: str) -> str:
        """Write an instruction, and return the name of its result."""
        name = f"%v{len(self._lines)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def compute(self, instruction: str) -> str:
        """Like `assign`, for an instruction whose result depends on its text alone."""
        return self.remember(instruction, lambda: self.assign(instruction))

    def remember(self, key: Hashable, write: Callable[[], T]) -> T:
        """Call `write`, unless its result for this key is still in scope."""
        if key not in self._known:
            self._known[key] = write()
        return self._known[key]

    def call(self, function: str, result: str, *arguments: tuple[str, str]) -> str:
        """Call a function without side effects. Each argument is a type and a text."""
        types = ", ".join(kind for kind, _ in arguments)
        promises = "nounwind willreturn memory(none)"
        self.declarations[function] = f"declare {result} @{function}({types}) {promises}"
        return self.compute(f"call {result} @{function}({', '.join(map(' '.join, arguments))})")

    def at_entry(self, instruction: str) -> str:
        name = f"%e{len(self._entry)}"
        self._entry.append(f"{name} = {instruction}")
        return name

    def reserve(self, size: int) -> str:
        """Return a pointer to `size` bytes of scratch memory."""
        start = self.scratch_bytes
        self.scratch_bytes += size + -size % ALIGNMENT
        return self.at_entry(f"getelementptr inbounds i8, ptr %scratch, i64 {start}")

    @contextlib.contextmanager
    def when(self, test: str, is_rare: bool = False) -> Iterator[None]:
        """What is written inside runs only if a scalar `i1` is true.

        If that is rare, LLVM keeps the registers for the work outside.
        """
        if is_rare:
            test = self.call("llvm.expect.i1", "i1", ("i1", test), ("i1", "false"))
        label = f"when{len(self._lines)}"
        self.do(f"br i1 {test}, label %{label}, label %{label}.end\n{label}:")
        with self._scope():
            yield
        self.do(f"br label %{label}.end\n{label}.end:")

    @contextlib.contextmanager
    def loop(self) -> Iterator[None]:
        """What is written inside repeats, until `leave_unless` leaves."""
        label = f"loop{len(self._lines)}"
        self.do(f"br label %{label}\n{label}:")
        with self._scope():
            self.innermost_loop = label
            yield
        self.do(f"br label %{label}\n{label}.end:")

    def leave_unless(self, test: str) -> None:
        """Leave the innermost loop, unless a scalar `i1` is true."""
        label = f"on{len(self._lines)}"
        self.do(f"br i1 {test}, label %{label}, label %{self.innermost_loop}.end\n{label}:")

    @contextlib.contextmanager
    def _scope(self) -> Iterator[None]:
        """Forget the results and the mask of a branch or a loop when it ends."""
        count, mask, loop = len(self._known), self.mask, self.innermost_loop
        yield
        self.mask, self.innermost_loop = mask, loop
        while len(self._known) > count:
            self._known.popitem()
