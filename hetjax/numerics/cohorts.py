"""Values by agent. Agents of one structure form a cohort, whose code is traced once.

One or two agents have a plain tuple. More agents have `Cohorts`, which can be indexed like one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.numerics.arrays import PyTree
from hetjax.numerics.shortcuts import for_kernel

#: The seats of each cohort.
Seating: TypeAlias = tuple[tuple[int, ...], ...]
#: A tuple or `Cohorts`, with an entry for each agent.
ByAgent: TypeAlias = Sequence[Any]

_Ranks: TypeAlias = tuple[tuple[int, ...], ...]


class Seat(NamedTuple):
    number: int | Array  # from 0; it is traced if there are more than two agents
    first: int  # the first seat of its cohort, which has the same shapes


@jax.tree_util.register_pytree_with_keys_class
class Cohorts(Sequence[Any]):
    """A pytree for each agent, held as one stack for each cohort. `cohorts[i]` is agent i + 1's.

    `scan` and `vmap` may put further axes before the agents' axis, as they would with a tuple.
    """

    def __init__(
        self, stacks: Iterable[PyTree], seating: Seating, ranks: _Ranks | None = None
    ) -> None:
        self.stacks, self.seating = tuple(stacks), seating
        # Each leaf's number of axes from the agents' axis on.
        self.ranks = ranks or tuple(tuple(map(np.ndim, jax.tree.leaves(x))) for x in self.stacks)

    def __len__(self) -> int:
        return sum(map(len, self.seating))

    def __getitem__(self, seat: Any) -> Any:
        if isinstance(seat, slice):
            return tuple(self[i] for i in range(len(self))[seat])
        seat = range(len(self))[seat]
        cohort = next(i for i, seats in enumerate(self.seating) if seat in seats)
        leaves, structure = jax.tree.flatten(self.stacks[cohort])
        member, ranks = self.seating[cohort].index(seat), self.ranks[cohort]
        own = (x[..., member, *[slice(None)] * (n - 1)] for x, n in zip(leaves, ranks, strict=True))
        return jax.tree.unflatten(structure, own)

    def __repr__(self) -> str:
        return f"Cohorts({self.stacks!r}, seating={self.seating})"

    def tree_flatten_with_keys(self) -> tuple[list[tuple[object, PyTree]], tuple[Seating, _Ranks]]:
        keyed = [(jax.tree_util.SequenceKey(i), stack) for i, stack in enumerate(self.stacks)]
        return keyed, (self.seating, self.ranks)  # type: ignore[return-value]

    @classmethod
    def tree_unflatten(cls, fixed: tuple[Seating, _Ranks], stacks: Iterable[PyTree]) -> Self:
        return cls(stacks, *fixed)


def _structure(tree: PyTree) -> object:
    """Return what is equal in pytrees that one trace can serve."""
    leaves, structure = jax.tree.flatten(tree)
    kinds = [(np.shape(x), np.dtype(getattr(x, "dtype", type(x))).kind) for x in leaves]
    return classes_in(tree), structure, kinds


def classes_in(tree: PyTree) -> list[object]:
    """In JAX 0.10, the tree structures of different registered dataclasses can be equal."""
    children = jax.tree.leaves(tree, is_leaf=lambda node: node is not tree)
    nodes = [x for x in children if not jax.tree_util.all_leaves([x])]
    return [type(tree), *map(classes_in, nodes)]


def grouped(agents: ByAgent, actions: Sequence[int], axis: int = 0) -> ByAgent:
    """Stack the agents that have one structure and one number of actions, along `axis`."""
    if isinstance(agents, Cohorts):
        return agents
    if len(agents) <= 2:
        return tuple(agents)
    kinds: list[object] = []
    seats: dict[int, list[int]] = {}
    for seat, kind in enumerate(zip(actions, map(_structure, agents), strict=True)):
        if kind not in kinds:
            kinds.append(kind)
        seats.setdefault(kinds.index(kind), []).append(seat)
    seating = tuple(map(tuple, seats.values()))
    stacks = [_stack([agents[i] for i in own], axis) for own in seating]
    ranks = tuple(tuple(x.ndim - axis for x in jax.tree.leaves(stack)) for stack in stacks)
    return Cohorts(stacks, seating, ranks)


def for_each(function: Callable[..., PyTree], agents: ByAgent, *values: PyTree) -> ByAgent:
    """Return `function(seat, agent, *own)` for each agent. Each cohort is traced once.

    Of a tuple, `Cohorts` or an array `[agent, ...]`, each agent gets its own entry. Any other
    value, such as a single number, goes to all agents.
    """
    split = {k: x for k, x in enumerate(values) if isinstance(x, Sequence) or _has_axes(x)}

    def call(seat: Seat, agent: PyTree, own: dict[int, PyTree]) -> PyTree:
        return function(seat, agent, *(own.get(k, value) for k, value in enumerate(values)))

    if not isinstance(agents, Cohorts):
        own = [{k: x[i] for k, x in split.items()} for i in range(len(agents))]
        return tuple(call(Seat(i, i), agent, own[i]) for i, agent in enumerate(agents))

    def of_cohort(seats: tuple[int, ...], stack: PyTree) -> PyTree:
        rows = np.array(seats, np.int32), stack, {k: _of(x, seats) for k, x in split.items()}

        def of_row(row: tuple[Any, ...]) -> PyTree:
            return call(Seat(row[0], seats[0]), *row[1:])

        # The kernel can skip work in a loop. XLA would copy each agent's tables in one.
        return jax.lax.map(of_row, rows) if for_kernel.value else jax.vmap(of_row)(rows)

    return Cohorts(map(of_cohort, agents.seating, agents.stacks), agents.seating)


def for_each_cohort(function: Callable[[int, PyTree], PyTree], values: ByAgent) -> ByAgent:
    """Return `function(first_seat, stack)` for each cohort. The leaves must keep their axes."""
    if not isinstance(values, Cohorts):
        return tuple(function(seat, value) for seat, value in enumerate(values))
    firsts = (seats[0] for seats in values.seating)
    return Cohorts(map(function, firsts, values.stacks), values.seating, values.ranks)


def unzip(tuples: ByAgent) -> list[ByAgent]:
    """Turn a tuple for each agent into several values by agent."""
    if not isinstance(tuples, Cohorts):
        return list(zip(*tuples, strict=True))
    return [Cohorts(stacks, tuples.seating) for stacks in zip(*tuples.stacks, strict=True)]


def as_array(values: ByAgent | Array) -> Array:
    """Return arrays of one shape as `[agent, ...]`."""
    if not isinstance(values, Cohorts):
        return jnp.stack(values) if isinstance(values, Sequence) else values
    seats = np.concatenate(values.seating)
    joined = jnp.concatenate(values.stacks)
    return joined if (np.diff(seats) > 0).all() else joined[seats.argsort()]


def as_rows(rows: ByAgent, width: int) -> Array:
    """Return rows of any lengths as `[agent, width]`. Zeros pad the shorter rows."""

    def padded(_: int, stack: Array) -> Array:
        missing = width - stack.shape[-1]
        return jnp.pad(stack, [*[(0, 0)] * (stack.ndim - 1), (0, missing)]) if missing else stack

    return as_array(for_each_cohort(padded, rows))


def like(agents: ByAgent, values: ByAgent | Array) -> ByAgent:
    """Return values by agent in the form that the agents have."""
    if not isinstance(agents, Cohorts):
        return tuple(values)
    return Cohorts([_of(values, seats) for seats in agents.seating], agents.seating)


def others(values: ByAgent | Array, seat: Seat) -> Array:
    """Return the one other agent's number, or else the others' numbers as `[agents - 1]`."""
    if len(values) == 2:
        return values[1 - seat.first]
    seats = jnp.arange(len(values) - 1, dtype=jnp.int32)
    return as_array(values)[seats + (seats >= seat.number)]


def _has_axes(value: object) -> bool:
    return isinstance(value, np.ndarray | Array) and value.ndim > 0


def _of(values: ByAgent | Array, seats: tuple[int, ...]) -> PyTree:
    """Return the stack of one cohort."""
    if isinstance(values, Cohorts) and seats in values.seating:
        return values.stacks[values.seating.index(seats)]
    if isinstance(values, Sequence):
        return _stack([values[i] for i in seats], 0)
    is_unbroken = seats[-1] - seats[0] == len(seats) - 1
    return values[seats[0] : seats[-1] + 1] if is_unbroken else values[np.array(seats)]


def _stack(trees: list[PyTree], axis: int) -> PyTree:
    def stack(*leaves: Any) -> np.ndarray | Array:
        is_jax = any(isinstance(leaf, Array) for leaf in leaves)
        return jnp.stack(leaves, axis) if is_jax else np.stack(leaves, axis)

    return jax.tree.map(stack, *trees)
