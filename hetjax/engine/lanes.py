"""The CPU's layout: trials side by side in vector registers.

This is `vmap` for a CPU. The trial axis stays last in every array and reductions become sums of
whole rows, so each loop that XLA emits runs along the trials. Table access takes two forms: a
small table is read and written by selects over all its rows, and a large one by slices, lane by
lane, at a cost that does not grow with its size.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from hetjax.engine import primitives, xla
from hetjax.numerics.tables import LONGEST_UNROLLED, ONCE, TABLE_READER

# One width for every run: another would round differently, and learning can amplify rounding.
LANES = 32

# Beyond this many rows, selecting among them all is always slower than slicing in each lane.
_MOST_SELECTED_ROWS = 64

_REDUCTIONS = {
    "reduce_sum": lax.add,
    "reduce_prod": lax.mul,
    "reduce_max": lax.max,
    "reduce_min": lax.min,
    "reduce_and": lax.bitwise_and,
    "reduce_or": lax.bitwise_or,
}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Large:
    """A table accessed by slices. It keeps its lanes first, so that a row lies in one piece."""

    tables: Array  # [n, ...]
    which: Array | None = None  # [lane]: the table that each lane reads, if not its own


Value = Array | Large


def replay(program: ClosedJaxpr, arguments: Sequence[Value], busy: Array) -> list[Value]:
    """Evaluate a one-trial program in every lane. Only the first `busy` lanes need be right."""
    jaxpr = program.jaxpr
    known: dict[Any, Value] = dict(zip(jaxpr.invars, arguments, strict=True))
    known.update(zip(jaxpr.constvars, map(_repeat, program.consts), strict=True))

    # Two fences round equal values would hide from XLA that one computation serves both.
    results: dict[Any, Any] = {}

    def identity(variable: Any) -> Any:
        if isinstance(variable, Literal):
            return variable.aval, np.asarray(variable.val).tobytes()
        return id(known[variable])

    def read(variable: Any) -> Value:
        if isinstance(variable, Literal):
            return _repeat(np.asarray(variable.val, variable.aval.dtype))  # type: ignore[attr-defined]
        return known[variable]

    for equation in jaxpr.eqns:
        key = equation.primitive, *equation.params.items(), *map(identity, equation.invars)
        if key not in results:
            results[key] = _apply(equation, [read(variable) for variable in equation.invars], busy)
        outputs = results[key] if equation.primitive.multiple_results else [results[key]]
        known.update(zip(equation.outvars, outputs, strict=True))
    return [read(variable) for variable in jaxpr.outvars]


def lanes_last(value: Value) -> Array:
    if not isinstance(value, Large):
        return value
    return jnp.moveaxis(value.tables if value.which is None else value.tables[value.which], 0, -1)


def lanes_first(value: Value) -> Array:
    if isinstance(value, Large) and value.which is None:
        return value.tables
    return jnp.moveaxis(lanes_last(value), -1, 0)


def _apply(equation: JaxprEqn, inputs: list[Value], busy: Array) -> Any:
    name, label = equation.primitive.name, equation.params.get("name")
    large = any(isinstance(value, Large) for value in inputs)
    do = functools.partial(primitives.apply, equation)
    if name == "jit" and label == TABLE_READER and large:
        return _lane_by_lane(do, inputs, busy, needed=inputs[0])
    if name in primitives.IRREGULAR or (
        name == "dynamic_slice" and (large or not _selectable(equation, equation.outvars[0]))
    ):
        return _lane_by_lane(do, inputs, busy)
    if inner := primitives.expansion(equation):
        outputs = replay(inner, inputs, busy)
        return outputs if equation.primitive.multiple_results else outputs[0]
    if name == "dynamic_update_slice" and (large or not _selectable(equation, equation.invars[1])):
        return _slice_into(lanes_first(inputs[0]), inputs[1], inputs[2:], busy)
    arrays = [lanes_last(value) for value in inputs]
    if name == "optimization_barrier":
        return xla.fence(arrays)
    if name == "name" and label == ONCE:
        return xla.fence(arrays[0])
    return _along_lanes(equation, arrays)


def _along_lanes(equation: JaxprEqn, inputs: list[Array]) -> Any:
    """Apply a primitive to all lanes at once. Unlike `vmap`, never move them to the front."""
    name, parameters = equation.primitive.name, equation.params
    shape = (*primitives.shape(equation.outvars[0]), LANES)
    if name in primitives.ELEMENTWISE:
        return primitives.apply(equation, *(jnp.broadcast_to(x, shape) for x in inputs))
    if name in _REDUCTIONS:
        array = inputs[0]
        for axis in parameters["axes"]:
            array = _fold(_REDUCTIONS[name], array, axis)
        return array.reshape(shape)
    if name == "squeeze" or (name == "reshape" and parameters["dimensions"] is None):
        return inputs[0].reshape(shape)
    if name == "broadcast_in_dim":
        axes = (*parameters["broadcast_dimensions"], len(shape) - 1)
        return lax.broadcast_in_dim(inputs[0], shape, axes)
    if name == "iota":
        return lax.broadcasted_iota(parameters["dtype"], shape, parameters["dimension"])
    if name == "dynamic_slice":
        return _select_from(inputs[0], inputs[1:], shape)
    if name == "dynamic_update_slice":
        return _select_into(inputs[0], inputs[1], inputs[2:])
    return jax.vmap(functools.partial(primitives.apply, equation), -1, -1)(*inputs)


def _fold(combine: Callable[[Array, Array], Array], array: Array, axis: int) -> Array:
    """Reduce an axis to length 1, from left to right."""
    if array.shape[axis] <= LONGEST_UNROLLED:
        return functools.reduce(combine, _rows(array, axis))
    return lax.fori_loop(
        1,
        array.shape[axis],
        lambda i, folded: combine(folded, lax.dynamic_index_in_dim(array, i, axis)),
        lax.index_in_dim(array, 0, axis),
    )


def _selectable(equation: JaxprEqn, part: Any) -> bool:
    """Tell whether a slice is one of a few rows of its table."""
    sizes = zip(primitives.shape(part), primitives.shape(equation.invars[0]), strict=True)
    choices = [whole if size == 1 else math.inf for size, whole in sizes if size != whole]
    return math.prod(choices) <= _MOST_SELECTED_ROWS


def _select_from(table: Array, corner: list[Array], shape: tuple[int, ...], axis: int = 0) -> Array:
    if axis == len(corner):
        return table
    if table.shape[axis] == shape[axis]:
        return _select_from(table, corner, shape, axis + 1)
    chosen, *others = (_select_from(row, corner, shape, axis + 1) for row in _rows(table, axis))
    for i, row in enumerate(others, 1):
        # ">=" clamps an index that is out of range, as `dynamic_slice` does.
        chosen = lax.select(jnp.broadcast_to(corner[axis] >= i, shape), row, chosen)
    return chosen


def _select_into(table: Array, part: Array, corner: list[Array]) -> Array:
    covered = jnp.ones(table.shape, bool)
    for axis, index in enumerate(corner):
        if part.shape[axis] != table.shape[axis]:
            index = jnp.broadcast_to(jnp.clip(index, 0, table.shape[axis] - 1), table.shape)
            covered &= lax.broadcasted_iota(index.dtype, table.shape, axis) == index
    return lax.select(covered, jnp.broadcast_to(part, table.shape), table)


def _slice_into(tables: Array, part: Value, corner: list[Value], busy: Array) -> Large:
    def write(lane: Array, tables: Array) -> Array:
        at = [_in_lane(index, lane) for index in corner]
        own = _in_lane(part, lane)[None]
        return lax.dynamic_update_slice(tables, own, (lane.astype(at[0].dtype), *at))

    return Large(lax.fori_loop(jnp.uint32(0), busy, write, tables))


def _lane_by_lane(
    function: Callable[..., Any], inputs: list[Value], busy: Array, needed: Value | None = None
) -> Any:
    def compute(lane: Array) -> Any:
        return function(*(_in_lane(value, lane) for value in inputs))

    def skip(lane: Array) -> Any:
        return jax.tree.map(jnp.zeros_like, blanks)

    def fill(lane: Array, outputs: Any) -> Any:
        def place(whole: Array, own: Array) -> Array:
            return lax.dynamic_update_index_in_dim(whole, own, lane, -1)

        if needed is None:
            return jax.tree.map(place, outputs, compute(lane))
        return jax.tree.map(place, outputs, lax.cond(_in_lane(needed, lane), compute, skip, lane))

    blanks = jax.eval_shape(compute, jnp.uint32(0))
    outputs = jax.tree.map(lambda blank: jnp.zeros((*blank.shape, LANES), blank.dtype), blanks)
    return lax.fori_loop(jnp.uint32(0), busy, fill, outputs)


def _in_lane(value: Value, lane: Array) -> Array:
    # XLA fuses this slice into its reader, so a table is never copied out.
    if not isinstance(value, Large):
        return lax.dynamic_index_in_dim(value, lane, value.ndim - 1, keepdims=False)
    which = lane if value.which is None else _in_lane(value.which, lane)
    return lax.dynamic_index_in_dim(value.tables, which, keepdims=False)


def _repeat(value: Any) -> Array:
    return lax.broadcast_in_dim(value, (*jnp.shape(value), LANES), range(jnp.ndim(value)))


def _rows(array: Array, axis: int) -> list[Array]:
    return [lax.index_in_dim(array, i, axis) for i in range(array.shape[axis])]
