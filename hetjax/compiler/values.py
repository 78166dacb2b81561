"""One number of each trial, with operators that write LLVM's instructions.

No instruction carries a fast-math flag. Each therefore rounds as IEEE 754 says, at any width and
on any processor.
"""

import operator
import struct
from collections.abc import Callable, Sequence
from typing import Any, Union

import numpy as np
from numpy.typing import DTypeLike

from hetjax.compiler.code import Code

Operand = Union["Value", float]

BOOL, INT32, INT64 = np.dtype(bool), np.dtype(np.int32), np.dtype(np.int64)
#: LLVM's name for each dtype that the kernel knows.
TYPES: dict[np.dtype, str] = {
    BOOL: "i1",
    np.dtype(np.float32): "float",
    np.dtype(np.float64): "double",
    **{np.dtype(f"{kind}{size}"): f"i{8 * size}" for kind in "iu" for size in (1, 2, 4, 8)},
}


def type_of(dtype: np.dtype, width: int) -> str:
    return TYPES[dtype] if width == 1 else f"<{width} x {TYPES[dtype]}>"


def _arithmetic(real: str, whole: str, logical: str) -> Callable[["Value", Operand], "Value"]:
    def apply(self: "Value", other: Operand) -> "Value":
        result = self.binary({"f": real, "b": logical}.get(self.dtype.kind, whole), other)
        own, others = self.limit, self.like(other).limit
        if own and others and whole != "sub":
            return result.below(getattr(operator, whole)(own - 1, others - 1) + 1)
        return result

    return apply


def _comparison(name: str) -> Callable[["Value", Operand], "Value"]:
    def compare(self: "Value", other: Operand) -> "Value":
        other = self.like(other)
        if self.known is not None and other.known is not None:
            return constant(self.code, getattr(operator, name)(self.known, other.known), BOOL)
        if name == "lt" and self.limit and other.known == 0:  # JAX asks this of every index
            return constant(self.code, False, BOOL)
        if self.dtype.kind == "f":  # of all comparisons with a NaN, only != is true
            return self.binary("fcmp une" if name == "ne" else f"fcmp o{name}", other, BOOL)
        sign = "" if name in ("eq", "ne") else self.sign
        return self.binary(f"icmp {sign}{name}", other, BOOL)

    return compare


class Value:
    """A vector of `width` numbers, or at width 1 a scalar, which stands for the same in all lanes.

    Attributes:
        known: The number itself, if it is a constant.
        limit: If it is known to be an index, a count that it stays below.
    """

    __slots__ = ("code", "dtype", "known", "limit", "text", "width")

    def __init__(
        self, code: Code, text: str, dtype: np.dtype, width: int = 1, known: Any = None
    ) -> None:
        self.code, self.text, self.dtype, self.width, self.known = code, text, dtype, width, known
        is_index = known is not None and dtype.kind in "iu" and known >= 0
        self.limit: int | None = int(known) + 1 if is_index else None

    @property
    def type(self) -> str:
        return type_of(self.dtype, self.width)

    @property
    def typed(self) -> str:
        return f"{self.type} {self.text}"

    @property
    def sign(self) -> str:
        """The prefix of LLVM's instructions for this kind of integer."""
        return "s" if self.dtype.kind == "i" else "u"

    __add__ = __radd__ = _arithmetic("fadd", "add", "or")
    __mul__ = __rmul__ = _arithmetic("fmul", "mul", "and")
    __sub__ = _arithmetic("fsub", "sub", "xor")
    __lt__, __le__, __gt__, __ge__, equals, differs = map(
        _comparison, ("lt", "le", "gt", "ge", "eq", "ne")
    )

    def __bool__(self) -> bool:
        raise TypeError("a Value is not known until the kernel runs; use select")

    def __rsub__(self, other: float) -> "Value":
        return self.like(other) - self

    def __truediv__(self, other: Operand) -> "Value":
        return self.binary("fdiv", other)

    def __rtruediv__(self, other: float) -> "Value":
        return self.like(other) / self

    def __neg__(self) -> "Value":
        if self.dtype.kind != "f":
            return 0 - self
        if self.known is not None:
            return self.like(-self.known)
        return self.result(f"fneg {self.typed}")

    def __abs__(self) -> "Value":
        return intrinsic("fabs", self) if self.dtype.kind == "f" else select(self < 0, -self, self)

    def __and__(self, other: Operand) -> "Value":
        return self._logical("and", self.like(other), deciding=False)

    def __or__(self, other: Operand) -> "Value":
        return self._logical("or", self.like(other), deciding=True)

    def __xor__(self, other: Operand) -> "Value":
        return self.binary("xor", other)

    def __invert__(self) -> "Value":
        if self.known is not None:
            return self.like(~self.known)
        return self ^ ~self.dtype.type(0)

    def __lshift__(self, places: Operand) -> "Value":
        """Like `>>`, this is undefined for as many places as the number has bits."""
        return self.binary("shl", places)

    def __rshift__(self, places: Operand) -> "Value":
        return self.binary("ashr" if self.dtype.kind == "i" else "lshr", places)

    def below(self, limit: int | None) -> "Value":
        """Give an integer a `limit` that the caller has proved, unless it may have wrapped."""
        if not limit or self.known is not None or limit - 1 > np.iinfo(self.dtype).max:
            return self
        value = Value(self.code, self.text, self.dtype, self.width)
        value.limit = limit
        return value

    def like(self, other: Operand) -> "Value":
        return other if isinstance(other, Value) else constant(self.code, other, self.dtype)

    def result(self, instruction: str, dtype: np.dtype | None = None) -> "Value":
        """Write an instruction whose result has this width."""
        dtype = self.dtype if dtype is None else dtype
        return Value(self.code, self.code.compute(instruction), dtype, self.width)

    def binary(self, name: str, other: Operand, dtype: np.dtype | None = None) -> "Value":
        left, right = of_one_width(self, self.like(other))
        return left.result(f"{name} {left.typed}, {right.text}", dtype)

    def view(self, dtype: DTypeLike) -> "Value":
        """Read the same bits as another dtype."""
        return self._cast("bitcast", np.dtype(dtype))

    def astype(self, dtype: DTypeLike) -> "Value":
        """Convert as XLA does: integers wrap, floats saturate, and NaN becomes the integer 0."""
        old, new = self.dtype, np.dtype(dtype)
        if old == new:
            return self
        if self.known is not None and old.kind != "f":
            return constant(self.code, self.known.astype(new), new).spread(self.width)
        if new == BOOL:
            return self.differs(0)
        if old.kind == new.kind == "f":
            return self._cast("fpext" if new.itemsize > old.itemsize else "fptrunc", new)
        if old.kind == "f":
            sign = "s" if new.kind == "i" else "u"
            name = f"llvm.fpto{sign}i.sat.{_suffix(new, self.width)}.{_suffix(old, self.width)}"
            text = self.code.call(name, type_of(new, self.width), (self.type, self.text))
            return Value(self.code, text, new, self.width)
        if new.kind == "f" and old == BOOL:
            return select(self, constant(self.code, 1, new), 0)
        if new.kind == "f":
            return self._cast(f"{self.sign}itofp", new)
        if old == BOOL:
            return self._cast("zext", new).below(2)
        widen = "sext" if old.kind == "i" else "zext"
        return self._cast(widen if new.itemsize > old.itemsize else "trunc", new).below(self.limit)

    def as_whole_number(self) -> "Value":
        """Convert a float that is known to fit to `int32`. It is quicker than `astype`."""
        return self._cast("fptosi", INT32)

    def spread(self, width: int) -> "Value":
        """Repeat a scalar in every lane."""
        if width == self.width:
            return self
        if self.known is not None:
            return Value(self.code, f"splat ({self.typed})", self.dtype, width, self.known)
        vector = type_of(self.dtype, width)
        first = self.code.compute(f"insertelement {vector} poison, {self.typed}, i32 0")
        return shuffle([Value(self.code, first, self.dtype, width)], [0] * width)

    def lane(self, number: Union["Value", int]) -> "Value":
        if self.width == 1:
            return self
        position = number.typed if isinstance(number, Value) else f"i32 {number}"
        text = self.code.compute(f"extractelement {self.typed}, {position}")
        return Value(self.code, text, self.dtype)

    def bits(self) -> "Value":
        """Return a `uint32` with a bit for each lane of a test."""
        if self.width == 1:
            return self.astype(np.uint32)
        packed = self.code.compute(f"bitcast {self.typed} to i{self.width}")
        text = self.code.compute(f"zext i{self.width} {packed} to i32")
        return Value(self.code, text, np.dtype(np.uint32))

    def any(self) -> "Value":
        return self if self.width == 1 else self.bits().differs(0)

    def _cast(self, name: str, dtype: np.dtype) -> "Value":
        if TYPES[dtype] == TYPES[self.dtype]:
            return Value(self.code, self.text, dtype, self.width)
        return self.result(f"{name} {self.typed} to {type_of(dtype, self.width)}", dtype)

    def _logical(self, name: str, other: "Value", deciding: bool) -> "Value":
        for fixed, rest in ((self, other), (other, self)):
            if self.dtype == BOOL and fixed.known is not None:
                return fixed if fixed.known == deciding else rest
        return self.binary(name, other)


def constant(code: Code, number: Any, dtype: np.dtype) -> Value:
    known = dtype.type(number)
    if dtype.kind == "f":  # LLVM writes both kinds of float by the bits of a double
        text = f"0x{struct.pack('>d', known).hex().upper()}"
    else:
        text = str(known).lower()
    return Value(code, text, dtype, known=known)


def of_one_width(*values: Value) -> list[Value]:
    width = max(value.width for value in values)
    return [value.spread(width) for value in values]


def select(test: Value, yes: Operand, no: Operand) -> Value:
    """Choose in each lane. One of the sides may be a plain number."""
    typed: Any = yes if isinstance(yes, Value) else no
    yes, no = typed.like(yes), typed.like(no)
    assert isinstance(yes, Value) and isinstance(no, Value)  # noqa: PT018
    if test.known is not None or yes.text == no.text:
        return yes if test.known else no
    limit = yes.limit and no.limit and max(yes.limit, no.limit)
    test, yes, no = of_one_width(test, yes, no)
    return yes.result(f"select {test.typed}, {yes.typed}, {no.typed}").below(limit)


def intrinsic(name: str, first: Value, *others: Operand) -> Value:
    """Call one of LLVM's functions whose arguments and result have one type."""
    first, *rest = of_one_width(first, *map(first.like, others))
    function = f"llvm.{name}.{_suffix(first.dtype, first.width)}"
    text = first.code.call(function, first.type, *((x.type, x.text) for x in (first, *rest)))
    return Value(first.code, text, first.dtype, first.width)


def fma(a: Value, b: Operand, c: Operand) -> Value:
    """Return `a * b + c`, rounded once."""
    return intrinsic("fma", a, b, c) if a.dtype.kind == "f" else a * b + c


def pack(scalars: Sequence[Value]) -> Value:
    """Make a vector from a scalar for each lane."""
    first, width = scalars[0], len(scalars)
    if width == 1:
        return first
    vector, text = type_of(first.dtype, width), "poison"
    for lane, scalar in enumerate(scalars):
        text = first.code.compute(f"insertelement {vector} {text}, {scalar.typed}, i32 {lane}")
    return Value(first.code, text, first.dtype, width)


def shuffle(vectors: Sequence[Value], lanes: Sequence[int]) -> Value:
    """Pick lanes out of one vector, or out of two that are numbered as one."""
    first, last = vectors[0], vectors[-1]
    picks = f"<{len(lanes)} x i32> <{', '.join(f'i32 {lane}' for lane in lanes)}>"
    text = first.code.compute(f"shufflevector {first.typed}, {last.typed}, {picks}")
    return Value(first.code, text, first.dtype, len(lanes))


def _suffix(dtype: np.dtype, width: int) -> str:
    element = f"f{8 * dtype.itemsize}" if dtype.kind == "f" else TYPES[dtype]
    return element if width == 1 else f"v{width}{element}"
