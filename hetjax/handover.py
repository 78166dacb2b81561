"""What one simulation hands to the next: each trial's state, as arrays by name.

The names, such as `agent2.memory.q`, depend neither on the back end nor on the cohorts. A result
stores a trial's arrays as one row of 32-bit words, which xarray can select and netCDF can hold.
"""

import functools
import json
import math
import zlib
from collections.abc import Collection, Iterator, Sequence
from typing import Any, TypeAlias

import jax
import numpy as np
from numpy.typing import NDArray

from hetjax import trial
from hetjax.backend import Handed
from hetjax.games.game import AnyGame
from hetjax.learners.protocol import Agents
from hetjax.numerics import streams
from hetjax.numerics.arrays import Arrays, Flags, PyTree
from hetjax.numerics.cohorts import ByAgent, Cohorts

#: The names of what is no agent's. `QUIET` is the count of `until`.
POSITION, STREAM, QUIET, SEED, CELL = "position", "stream.", "quiet", "seed", "cell"

#: The name, dtype and shape of each array in a row. What is no agent's comes first.
Layout: TypeAlias = tuple[tuple[str, str, tuple[int, ...]], ...]
#: For each name, a leaf of `State` and the index of the array within that leaf.
Places: TypeAlias = dict[str, tuple[str, tuple[Any, ...]]]
Rows: TypeAlias = NDArray[np.int32]

_BY_AGENT = {"memories": "memory", "averages": "pi", "visits": "visits", "stages": "stages"}
_HEADER = (SEED, "uint64", ()), (CELL, "float64", ()), (QUIET, "int32", ())
_CHECKSUM, _LAYOUT, _FIRST = range(3)  # the words of a row


def owner(seat: int) -> str:
    """Return how the names of an agent's arrays begin."""
    return f"agent{seat + 1}."


def leaf_names(state: PyTree) -> list[str]:
    paths = (path for path, _ in jax.tree.leaves_with_path(state))
    return [jax.tree_util.keystr(path, simple=True, separator=".") for path in paths]


def places(leaves: Sequence[str], agents: ByAgent) -> Places:
    """Find the arrays in the leaves of a `State`. If agents share a clock, each has it."""
    found: Places = {x: (x, ()) for x in leaves if x == POSITION or x.startswith(STREAM)}
    if (quiet := "tallies.watch.quiet") in leaves:
        found[QUIET] = quiet, ()
    for leaf in leaves:
        field, *path = leaf.replace("._parts.0", "").replace("._parts.1", ".residue").split(".")
        if field not in _BY_AGENT:
            continue
        if not path or not path[0].isdigit():
            indices = dict.fromkeys(range(len(agents)), tuple[int, ...]())
        elif isinstance(agents, Cohorts):
            indices = {seat: (i,) for i, seat in enumerate(agents.seating[int(path.pop(0))])}
        else:
            indices = {int(path.pop(0)): ()}
        name = ".".join([_BY_AGENT[field], *path])
        found |= {owner(seat) + name: (leaf, index) for seat, index in indices.items()}
    return found


def layout_of(game: AnyGame, agents: Agents, dtype: str) -> Layout:
    def first_state() -> trial.State:
        state = trial.init(game, agents, jax.random.key(0))
        return jax.tree.map(lambda x: jax.random.key_data(x) if streams.is_key(x) else x, state)

    with jax.enable_x64(dtype == "float64"), jax.disable_jit(False):
        state = jax.eval_shape(first_state)
    leaves = dict(zip(leaf_names(state), jax.tree.leaves(state), strict=True))
    found = places(list(leaves), state.memories).items()
    return _HEADER + tuple(
        (name, leaves[leaf].dtype.name, leaves[leaf].shape[len(index) :])
        for name, (leaf, index) in found
    )


def from_leaves(snapshot: Arrays, where: Places) -> Arrays:
    """Return the arrays by name, from the leaves of some runs' states."""
    return {name: snapshot[leaf][:, *index] for name, (leaf, index) in where.items()}


def overlay(handed: Handed, where: Places, like: dict[str, PyTree], runs: int) -> list[np.ndarray]:
    """Return new values for each leaf of some runs' states, and then where they are taken.

    `like` has one run's shape and dtype for each leaf. A leaf has a flag for each of its rows.
    """
    values = {leaf: np.zeros((runs, *x.shape), x.dtype) for leaf, x in like.items()}
    is_taken = {leaf: np.zeros((runs, *x.shape[:1]), bool) for leaf, x in like.items()}
    for name in handed.keys() & where.keys():
        (leaf, index), (array, flags) = where[name], handed[name]
        values[leaf][:, *index] = array
        is_taken[leaf][:, *index].T[...] = flags
    return [*values.values(), *is_taken.values()]


def words_in(layout: Layout) -> int:
    return max(span.stop for _, span in _spans(layout))


@functools.lru_cache(maxsize=64)
def number_of(layout: Layout) -> int:
    """Return the number by which a row names its layout."""
    return zlib.crc32(json.dumps(layout).encode()) >> 1


def layout_numbers(rows: Rows) -> Rows:
    return rows[..., _LAYOUT]


def pack(arrays: Arrays, layout: Layout, words: int) -> Rows:
    """Return `[run, word]`. Without `until` there is no `QUIET`, and the row has 0."""
    rows = np.zeros((len(arrays[POSITION]), words), "<i4")
    rows[:, _LAYOUT] = number_of(layout)
    for name, view in _views(rows, layout):
        if name != QUIET or name in arrays:
            np.copyto(view, arrays[name], "same_kind")
    rows[:, _CHECKSUM] = _checksums(rows)
    return rows


def unpack(rows: Rows, layout: Layout, names: Collection[str]) -> Arrays:
    """Return views of rows `[..., word]` that all have this layout."""
    return {name: view for name, view in _views(rows, layout) if name in names}


def are_intact(rows: Rows) -> Flags:
    flat = rows.reshape(-1, rows.shape[-1])
    return (flat[:, _CHECKSUM] == _checksums(flat)).reshape(rows.shape[:-1])


def _checksums(rows: Rows) -> list[int]:
    return [zlib.crc32(row[_LAYOUT:].data) >> 1 for row in rows]


def _views(rows: Rows, layout: Layout) -> Iterator[tuple[str, np.ndarray]]:
    for (name, dtype, shape), span in _spans(layout):
        stored = np.dtype(dtype).newbyteorder("<")
        own = rows[..., span].view(np.uint8)[..., : math.prod(shape) * stored.itemsize]
        yield name, own.view(stored).reshape((*rows.shape[:-1], *shape))


def _spans(layout: Layout) -> Iterator[tuple[tuple[str, str, tuple[int, ...]], slice]]:
    first = _FIRST
    for entry in layout:
        words = math.ceil(math.prod(entry[2]) * np.dtype(entry[1]).itemsize / 4)
        yield entry, slice(first, first := first + words)
