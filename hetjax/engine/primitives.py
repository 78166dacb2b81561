"""What the CPU layout knows of JAX's primitives."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, JaxprEqn

# fmt: off
ELEMENTWISE = frozenset([
    "abs", "add", "add_any", "and", "atan2", "bitcast_convert_type", "cbrt", "ceil", "clamp",
    "convert_element_type", "copy", "cos", "div", "eq", "erf", "exp", "exp2", "expm1", "floor",
    "ge", "gt", "integer_pow", "is_finite", "le", "log", "log1p", "logistic", "lt", "max", "min",
    "mul", "name", "ne", "neg", "not", "or", "pow", "rem", "round", "rsqrt", "select_n",
    "shift_left", "shift_right_arithmetic", "shift_right_logical", "sign", "sin", "sqrt", "square",
    "stop_gradient", "sub", "tan", "tanh", "xor",
])
STRUCTURAL = frozenset([
    "argmax", "argmin", "broadcast_in_dim", "concatenate", "dynamic_slice", "dynamic_update_slice",
    "iota", "optimization_barrier", "pad", "reduce_and", "reduce_max", "reduce_min", "reduce_or",
    "reduce_prod", "reduce_sum", "reshape", "rev", "slice", "split", "squeeze", "stack",
    "transpose", "unstack",
])
# fmt: on
#: These differ from trial to trial in where they read, or in what they do next.
IRREGULAR = frozenset(["cond", "gather", "scan", "while"])
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}


def equations(program: ClosedJaxpr) -> Iterator[JaxprEqn]:
    """Yield a program's equations, with those inside its calls, branches and loops."""
    for equation in program.jaxpr.eqns:
        if inner := expansion(equation):
            yield from equations(inner)
            continue
        yield equation
        for parameter in jax.tree.leaves(equation.params):
            if isinstance(parameter, ClosedJaxpr):
                yield from equations(parameter)


def fits_one_kernel(program: ClosedJaxpr) -> bool:
    """Tell whether XLA's kernel emitter knows all of a program. It may abort on anything else."""
    known = ELEMENTWISE | STRUCTURAL | IRREGULAR
    return all(
        equation.primitive.name in known and all(np.prod(shape(v)) for v in equation.outvars)
        for equation in equations(program)
    )


def apply(equation: JaxprEqn, *inputs: Array) -> Any:
    """Do what an equation does, as it was traced."""
    return equation.primitive.bind(*inputs, **equation.params)


def shape(variable: Any) -> tuple[int, ...]:
    return variable.aval.shape


def expansion(equation: JaxprEqn) -> ClosedJaxpr | None:
    """Return the simpler program that stands for an equation, if it has one."""
    if equation.primitive.name in _CALLS:
        return equation.params[_CALLS[equation.primitive.name]]
    if equation.primitive.name != "dot_general":
        return None
    summed, shared = equation.params["dimension_numbers"]

    def products_then_sum(left: Array, right: Array) -> Array:
        # A library's matrix product cannot be called from a kernel, and is slow on tiny arrays.
        batch, depth = len(shared[0]), len(summed[0])
        left, right = (
            jnp.moveaxis(side, (*shared[i], *summed[i]), (*range(batch), *range(-depth, 0)))
            for i, side in enumerate((left, right))
        )
        rows, columns = left.ndim - batch - depth, right.ndim - batch - depth
        left = jnp.expand_dims(left, range(batch + rows, batch + rows + columns))
        right = jnp.expand_dims(right, range(batch, batch + rows))
        dtype = equation.outvars[0].aval.dtype  # type: ignore[attr-defined]
        return (left.astype(dtype) * right.astype(dtype)).sum(range(-depth, 0), dtype=dtype)

    return jax.make_jaxpr(products_then_sum)(*(variable.aval for variable in equation.invars))
