"""What identifies a trace: its operations and its constants, and never the code that made it."""

import functools
import hashlib
import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, Var

from hetjax.compiler.tracing import called


class Digest(NamedTuple):
    text: str
    is_complete: bool  # not if the trace calls back into Python, which no trace can show


def digest(*traces: ClosedJaxpr) -> Digest:
    writer = _Writer()
    text = _hashed(writer.describe(traces).encode())
    return Digest(text, writer.is_complete)


class _Writer:
    """Writes traces as text, with a digest in place of each array and inner program."""

    def __init__(self) -> None:
        self.is_complete = True
        self._programs: dict[Jaxpr | ClosedJaxpr, str] = {}

    def describe(self, value: Any) -> str:
        if isinstance(value, Jaxpr | ClosedJaxpr):
            if value not in self._programs:
                self._programs[value] = _hashed(self._program(value).encode())
            return self._programs[value]
        if isinstance(value, tuple | list):
            return f"({','.join(map(self.describe, value))})"
        if hasattr(value, "__array__") and not isinstance(value, type):
            is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
            array = np.asarray(jax.random.key_data(value) if is_key else value)
            return f"{_type(array.dtype, array.shape)}{_hashed(array.tobytes())}"
        if _is_part_of_jax(value):
            return value.__qualname__
        text = repr(value)
        if callable(value) or " at 0x" in text:
            self.is_complete = False
            return "Python code"
        return text

    def _program(self, trace: Jaxpr | ClosedJaxpr) -> str:
        jaxpr = getattr(trace, "jaxpr", trace)
        numbers: dict[Var, int] = {}

        def name(atom: Var | Literal) -> object:
            if isinstance(atom, Literal):
                return np.asarray(atom.val, atom.aval.dtype).tobytes()  # type: ignore[attr-defined]
            return numbers.setdefault(atom, len(numbers))

        def names(atoms: Sequence[Any]) -> str:
            return ",".join(f"{_type(x.aval.dtype, x.aval.shape)}{name(x)}" for x in atoms)

        lines = [names(jaxpr.constvars), names(jaxpr.invars)]
        lines.append(self.describe(list(getattr(trace, "consts", ()))))
        for equation in jaxpr.eqns:
            callee = called(equation)
            details = self.describe(sorted(equation.params.items()) if callee is None else callee)
            operation = f"{equation.primitive.name} {details}"
            lines += [names(equation.invars), operation, names(equation.outvars)]
        return "\n".join([*lines, names(jaxpr.outvars)])


def _is_part_of_jax(value: object) -> bool:
    """Recognise JAX's own functions, such as a random generator's. They hold no user's data."""
    is_plain = inspect.isfunction(value) and not value.__closure__
    return is_plain and str(value.__module__).startswith("jax.")


@functools.lru_cache(maxsize=256)  # NumPy is slow to name a dtype
def _type(dtype: object, shape: tuple[int, ...]) -> str:
    return f"{dtype}{shape}"


def _hashed(contents: bytes) -> str:
    return hashlib.sha256(contents).hexdigest()
