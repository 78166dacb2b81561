"""The grid of a sweep. Each combination of positions along its axes is a cell."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from hetjax.backend import Batch
from hetjax.experiment.axes import Axis
from hetjax.experiment.places import GAME, Place
from hetjax.games.game import AnyGame
from hetjax.learners.protocol import Agents
from hetjax.numerics import cohorts
from hetjax.numerics.arrays import Arrays, Integers

#: The agents after all swaps, by the positions of their scenarios.
Swapped = dict[tuple[int, ...], Agents]


class Cell(NamedTuple):
    game: AnyGame
    agents: Agents


class Column(NamedTuple):
    """The values that one place takes."""

    values: np.ndarray  # [position, ...]
    axis: str | None  # None if there is only one value


class Variant(NamedTuple):
    """The agents after some scenarios' swaps, and the numbers that vary among their cells.

    `GAME`'s column has indices into the grid's games. NaN in a game's setting leaves it as it is.
    """

    agents: Agents
    columns: dict[Place, Column]


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    """A game and agents, and the axes along which they vary. Cells are numbered in C order.

    Attributes:
        games: Every game that a cell plays.
        variants: One for each entry of `swapped`, in C order; or just one if nothing is swapped.
        swapped: Empty unless a scenario swaps. A result stores it, since it lacks users' code.
    """

    game: AnyGame
    agents: Agents
    axes: list[Axis]
    games: list[AnyGame]
    variants: list[Variant]
    swapped: Swapped
    _games_met: dict[bytes, AnyGame] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.given) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def groups(self) -> list[Integers | range]:
        """The cells, grouped by the structure of their agents. Each group is compiled once."""
        structures = [_structure(variant) for variant in self.variants]
        firsts = np.array([structures.index(structure) for structure in structures])
        if not firsts.any():
            return [range(self.size)]
        of_cell = firsts[self._variant_of(np.arange(self.size))]
        return [np.flatnonzero(of_cell == first) for first in np.unique(firsts)]

    def by_variant(self, cells: Integers) -> Iterator[tuple[Variant, Integers]]:
        """Yield each variant that some of these cells have, and their indices in `cells`."""
        if not self.swapped:
            yield self.variants[0], np.arange(len(cells))
            return
        numbers = self._variant_of(cells)
        for number in np.unique(numbers):
            yield self.variants[number], np.flatnonzero(numbers == number)

    def batch(self, cells: Integers, trials: Integers) -> Batch:
        """Return the runs that play these trials of these cells. The cells are of one group."""
        variants, indices = zip(*self.by_variant(cells), strict=True)
        batches = [
            self.batch_of(x, cells[i], trials[i]) for x, i in zip(variants, indices, strict=True)
        ]
        batch = batches[0]
        if len(batches) > 1:
            order = np.concatenate(indices).argsort()
            batch = jax.tree.map(lambda *leaves: np.concatenate(leaves)[order], *batches)
        settings = {name: x for name, x in batch.settings.items() if name not in self._shared}
        agents = cohorts.grouped(batch.agents, self.games[0].shape[1:], axis=1)
        return batch._replace(settings=settings, agents=agents)

    def batch_of(self, variant: Variant, cells: Integers, trials: Integers) -> Batch:
        """Like `batch`, for cells of one variant. It has all settings, and no agents stacked."""
        positions = self._positions(cells)
        values = {
            place: along[positions[axis]] if axis else _repeated(along, len(cells))
            for place, (along, axis) in variant.columns.items()
        }
        games, settings = values[GAME], {}
        for name, own in self._own_settings.items():
            swept = values[Place(None, (name,))]
            if name in self._shared:
                settings[name] = own[games] if len(own) > 1 else _repeated(own, len(cells))
            else:
                settings[name] = np.where(np.isnan(swept), own[games], swept).astype(own.dtype)
        leaves = [x for place, x in values.items() if place.seat is not None]
        agents = jax.tree.unflatten(jax.tree.structure(variant.agents), leaves)
        return Batch(games.astype(np.int32), settings, agents, trials.astype(np.uint32))

    def cells(self, numbers: ArrayLike) -> Iterator[Cell]:
        """Yield the game and agents of some cells. Cells with equal games have one object."""
        numbers = np.asarray(numbers, np.int64).ravel()
        sources = np.empty(len(numbers), object)
        for variant, indices in self.by_variant(numbers):
            sources[indices] = self._cells(variant, numbers[indices])
        return map(next, sources)

    def describe(self, cell: int) -> str:
        """Return a cell's labels, such as "tau = 0.1, rule = blind"."""
        positions = self._positions(np.array(cell))
        return ", ".join(f"{x.name} = {x.text(int(positions[x.name]))}" for x in self.axes)

    def _cells(self, variant: Variant, cells: Integers) -> Iterator[Cell]:
        batch = self.batch_of(variant, cells, np.zeros_like(cells))
        leaves, structure = jax.tree.flatten(batch.agents)
        columns = [_rows(leaf) for leaf in leaves]
        settings = {name: _rows(x) for name, x in batch.settings.items()}
        varying = (x for name, x in batch.settings.items() if name not in self._shared)
        flat = (x.reshape(len(cells), -1) for x in (batch.game, *varying))
        for row, identity in enumerate(map(np.ndarray.tobytes, np.hstack([*flat]))):
            if identity not in self._games_met:
                own = {name: values[row] for name, values in settings.items()}
                self._games_met[identity] = self.games[batch.game[row]].with_settings(own)
            agents = jax.tree.unflatten(structure, [column[row] for column in columns])
            yield Cell(self._games_met[identity], agents)

    def _positions(self, cells: Integers) -> dict[str, Integers]:
        found = np.unravel_index(cells, self.shape) if self.axes else ()
        return {axis.name: x for axis, x in zip(self.axes, found, strict=True)}

    def _variant_of(self, cells: Integers) -> Integers:
        positions, numbers = self._positions(cells), np.zeros_like(cells)
        for axis in self.axes:
            if axis.has_scenarios:
                numbers = numbers * len(axis.given) + positions[axis.name]
        return numbers

    @functools.cached_property
    def _own_settings(self) -> Arrays:
        """Each setting of the games, `[game, ...]`, in a dtype that also holds its swept values."""
        each, found = [game.settings for game in self.games], {}
        for name in each[0]:
            own = np.array([settings[name] for settings in each])
            swept = np.concatenate([x.values.ravel() for x in self._columns_of(name)])
            swept = swept[~np.isnan(swept)]
            found[name] = own if (swept == swept.astype(own.dtype)).all() else own.astype(float)
        return found

    @functools.cached_property
    def _shared(self) -> set[str]:
        """The games' arrays that no axis sets. Runs share them, and need no copy each."""
        arrays = (name for name, value in self.games[0].settings.items() if np.ndim(value))
        return {
            name for name in arrays if all(np.isnan(x.values).all() for x in self._columns_of(name))
        }

    def _columns_of(self, setting: str) -> list[Column]:
        return [variant.columns[Place(None, (setting,))] for variant in self.variants]


def _repeated(values: np.ndarray, count: int) -> np.ndarray:
    """Repeat the one row of `values`. A long row is not copied."""
    return (
        np.broadcast_to(values, (count, *values.shape[1:]))
        if values.size > 1
        else values.repeat(count, 0)
    )


def _rows(array: np.ndarray) -> list[float] | np.ndarray:
    """A cell's single numbers are Python's, as the user gave them."""
    return array.tolist() if array.ndim == 1 else array


def _structure(variant: Variant) -> tuple[object, ...]:
    """Return what must be equal in variants that one compiled program plays."""
    columns = (x.values for place, x in variant.columns.items() if place.seat is not None)
    leaves = [(values.shape[1:], values.dtype) for values in columns]
    return cohorts.classes_in(variant.agents), jax.tree.structure(variant.agents), leaves
