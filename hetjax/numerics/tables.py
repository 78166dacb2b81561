"""Per-state tables. A rule reads and moves rows; layout and precision stay behind this access."""

import dataclasses
from collections.abc import Callable
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.ad_checkpoint import checkpoint_name
from jax.typing import ArrayLike

T = TypeVar("T")

#: The names by which the CPU layout finds the marks of `once` and `reads_table`.
ONCE, TABLE_READER = "hetjax_once", "hetjax_table_reader"

#: Longer sums are not unrolled, which would make them slower to compile and to run.
LONGEST_UNROLLED = 16


def once(value: Array) -> Array:
    """Return `value`, marked as too dear for XLA to recompute inside each of its consumers."""
    return checkpoint_name(value, ONCE)


def reads_table(function: Callable[..., Array], needed: ArrayLike, *arguments: Any) -> Array:
    """Call a function that boils a block of a table down, so that a layout may do it in place.

    Where the result is not `needed`, a layout may skip the work and give zeros.
    """

    def marked(needed: Array, *arguments: Any) -> Array:
        return function(*arguments)

    marked.__name__ = TABLE_READER
    return jax.jit(marked)(needed, *arguments)


def take(array: ArrayLike, *index: ArrayLike | None) -> Array:
    """Return `array[index]` for scalar indices known to be in bounds; None keeps an axis whole."""
    shape = np.shape(array)
    index = (*index, *[None] * (len(shape) - len(index)))
    sizes = [size if at is None else 1 for size, at in zip(shape, index, strict=True)]
    kept = [size for size, at in zip(shape, index, strict=True) if at is None]
    return lax.dynamic_slice(jnp.asarray(array), _corner(index), sizes).reshape(kept)


def _put(array: Array, index: Array, row: Array) -> Array:
    return lax.dynamic_update_slice(array, row[None], _corner((index, *[None] * row.ndim)))


def _corner(index: tuple[ArrayLike | None, ...]) -> list[Array]:
    # Unsigned indices spare JAX the wrapping of negative ones.
    return [jnp.asarray(0 if at is None else at).astype(jnp.uint32) for at in index]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Table:
    """An immutable array with a row per state, which a stage changes at the cost of one row.

    In float32 each entry keeps what rounding dropped (Kahan's summation). Late, tiny steps
    therefore still add up, and a count stays exact up to 2**47.

    >>> table = Table.of(jnp.zeros((3, 2))).add(1, jnp.array([0.5, 2.0]))
    >>> table[1].tolist()
    [0.5, 2.0]
    """

    _parts: tuple[Array, ...]  # the values [s, ...] and, in float32, their residues
    _pending: tuple[Array, tuple[Array, ...]] | None = None  # a row that `commit` will write

    @classmethod
    def of(cls, values: ArrayLike) -> Self:
        """Make a table from its first values, `[s, ...]`."""
        values = jnp.asarray(values)
        values = values.astype(values.dtype)  # a weak type would change on the first update
        return cls((values, jnp.zeros_like(values)) if values.dtype == jnp.float32 else (values,))

    @property
    def values(self) -> Array:
        """The whole table, `[s, ...]`."""
        return self._written()._parts[0]

    @property
    def parts(self) -> Array:
        """`[s, ..., part]`: summed in higher precision, the parts give every digit kept."""
        return jnp.stack(self._written()._parts, -1)

    def __getitem__(self, state: ArrayLike) -> Array:
        return take(self.values, state)

    def add(self, state: ArrayLike, increment: ArrayLike) -> "Table":
        """Return the table with `increment` added to the row of `state`."""
        parts = self._written()._parts
        row = tuple(take(part, state) for part in parts)
        return Table(parts, (jnp.asarray(state), _accumulate(row, increment)))

    def add_everywhere(self, increments: ArrayLike) -> "Table":
        """Return the table with `increments`, `[s, ...]`, added to all rows."""
        return Table(_accumulate(self._written()._parts, increments))

    def set(self, state: ArrayLike, row: ArrayLike) -> "Table":
        """Return the table with the row of `state` replaced."""
        parts = self._written()._parts
        row = jnp.broadcast_to(jnp.asarray(row, parts[0].dtype), parts[0].shape[1:])
        return Table(parts, (jnp.asarray(state), Table.of(row)._parts))

    def _written(self) -> "Table":
        if self._pending is None:
            return self
        state, row = self._pending
        return Table(tuple(_put(a, state, b) for a, b in zip(self._parts, row, strict=True)))


def _accumulate(parts: tuple[Array, ...], increment: ArrayLike) -> tuple[Array, ...]:
    if len(parts) == 1:
        return (parts[0] + increment,)
    owed = once(parts[1] + increment)
    total = parts[0] + owed
    return total, owed - (total - parts[0])


def commit(tree: T) -> T:
    """Write the pending row of every table in `tree`.

    The barrier puts all of a stage's reads before any of its writes. Without it XLA must keep
    the old table alive for late readers, and copies it whole on every stage.
    """

    def is_table(node: Any) -> bool:
        return isinstance(node, Table)

    nodes, structure = jax.tree.flatten(tree, is_leaf=is_table)
    fresh = lax.optimization_barrier([node._pending if is_table(node) else node for node in nodes])
    written = (
        Table(node._parts, new)._written() if is_table(node) else new
        for node, new in zip(nodes, fresh, strict=True)
    )
    return jax.tree.unflatten(structure, written)
