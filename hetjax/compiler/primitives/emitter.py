"""What emitters have in common."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

from hetjax.compiler import arrays
from hetjax.compiler.arrays import Array
from hetjax.compiler.code import Code
from hetjax.compiler.program import Program, Variable
from hetjax.compiler.values import Value

Emitter = Callable[..., Array | Sequence[Array]]


@dataclasses.dataclass(frozen=True)
class Body:
    """A parameter that is a program. Each call of `lower` writes its instructions once more."""

    program: Program
    lower: Callable[[Sequence[Array]], list[Array]]


def on_elements(function: Callable[..., Value]) -> Emitter:
    """Make an emitter from a function of values, whose keywords are the operation's parameters."""

    @functools.wraps(function)
    def emit(code: Code, output: Variable, *inputs: Array, **parameters: object) -> Array:
        element = functools.partial(function, **parameters)
        return arrays.elementwise(element, output.shape, output.dtype, *inputs)

    return emit
