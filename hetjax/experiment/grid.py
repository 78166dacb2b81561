"""The grid of a sweep: every combination of its axes' values is a cell.

Where scenarios swap agents, schedules or optimisers, each combination of scenarios is a plain grid
of its own. Those whose agents have one structure are played together.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping

import jax
import numpy as np
from numpy.typing import ArrayLike

from hetjax.backend import Batch
from hetjax.checks import InputError, brief
from hetjax.experiment import swaps
from hetjax.experiment.axes import Axis, Scenarios, Sweep, check_scenarios, listed
from hetjax.experiment.plain_grid import Cell, PlainGrid, check_size, of_one_shape
from hetjax.experiment.settings import Settings
from hetjax.games.game import Game
from hetjax.learners.protocol import Agents
from hetjax.numerics.arrays import Integers

#: The agents after all swaps, by the place of each scenario on its axis.
Pairs = dict[tuple[int, ...], Agents]

_MOST_PAIRS = 10_000


class Grid:
    """A game and agents, and the axes along which they vary. Cells are numbered in C order.

    Attributes:
        plain: The plain grids that it is made of.
        pairs: Empty unless a scenario swaps. A result stores them, since it lacks users' code.
    """

    def __init__(
        self,
        game: Game,
        agents: Agents,
        sweep: Sweep | None,
        is_stored: bool = False,
        pairs: Pairs | None = None,
    ) -> None:
        if not isinstance(sweep, Mapping | None):
            raise InputError(f"sweep is {brief(sweep)}; give a dict, such as {{'tau': [0, 0.1]}}.")
        self.game, self.agents, self.pairs = game, agents, dict(pairs or {})
        self._sweep = {name: listed(name, given) for name, given in (sweep or {}).items()}
        named = {name: x for name, x in self._sweep.items() if isinstance(x, Mapping)}
        self._settings = Settings(game, agents, is_stored)
        if any([*itertools.starmap(self._has_swaps, named.items()), self.pairs]):
            self._expand(named)
        else:
            self.plain = [PlainGrid(game, agents, self._sweep, is_stored)]
            self.axes, self.games = self.plain[0].axes, self.plain[0].games
        self.shape = tuple(len(axis.labels) for axis in self.axes)
        self.size = check_size(self.shape)

    @functools.cached_property
    def structures(self) -> list[Integers | range]:
        """The cells that one compiled program can play, for each such program."""
        if not self.pairs:
            return [range(self.size)]
        kinds = [grid.structure for grid in self.plain]
        firsts = np.array([kinds.index(kind) for kind in kinds])
        of_cell = firsts[self._plain_numbers(self._places(np.arange(self.size)))]
        return [np.flatnonzero(of_cell == first) for first in np.unique(firsts)]

    def divide(self, cells: Integers) -> Iterator[tuple[PlainGrid, Integers, Integers]]:
        """Yield each plain grid with some of these cells: which they are, and its own numbers."""
        if not self.pairs:
            yield self.plain[0], np.arange(len(cells)), cells
            return
        places = dict(zip(self._sweep, self._places(cells), strict=True))
        numbers = self._plain_numbers(tuple(places.values()))
        for number in np.unique(numbers):
            grid, which = self.plain[number], np.flatnonzero(numbers == number)
            own = [places[axis.name][which] % len(axis.labels) for axis in grid.axes]
            yield grid, which, np.asarray(np.ravel_multi_index(own, grid.shape))

    def batch(self, cells: Integers, trials: Integers) -> Batch:
        """Return the runs that play these trials of these cells, which have one structure."""
        if not self.pairs:
            return self.plain[0].batch(cells, trials)
        numbers = {id(game): number for number, game in enumerate(self.games)}
        pieces, order = [], []
        for grid, which, own in self.divide(cells):
            piece = grid.batch(own, trials[which])
            games = np.array([numbers[id(game)] for game in grid.games], np.int32)
            pieces.append(piece._replace(game=games[piece.game]))
            order.append(which)
        back = np.concatenate(order).argsort()
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[back], *pieces)

    def cells(self, numbers: ArrayLike) -> Iterator[Cell]:
        numbers = np.asarray(numbers, np.int64).ravel()
        found: dict[int, Cell] = {}
        for grid, which, own in self.divide(numbers):
            found.update(zip(which.tolist(), grid.cells(own), strict=True))
        return (found[i] for i in range(len(numbers)))

    def describe(self, cell: int) -> str:
        places = zip(self.axes, self._places(np.array(cell)), strict=True)
        return ", ".join(f"{axis.name} = {axis.text(int(place))}" for axis, place in places)

    def _places(self, cells: Integers) -> tuple[Integers, ...]:
        return np.unravel_index(cells, self.shape) if self.axes else ()

    def _plain_numbers(self, places: tuple[Integers, ...]) -> Integers:
        chosen, shape = ([x[i] for i in self._expanded] for x in (places, self.shape))
        return np.ravel_multi_index(chosen, shape)  # type: ignore[arg-type,return-value]

    def _has_swaps(self, name: str, scenarios: Scenarios) -> bool:
        entries = (x for keys in check_scenarios(name, scenarios).values() for x in keys.items())
        return any(swaps.is_swap(self._settings, key, value) for key, value in entries)

    def _expand(self, named: dict[str, Scenarios]) -> None:
        if (count := math.prod(map(len, named.values()))) > _MOST_PAIRS:
            raise InputError(f"sweep has {count:,} combinations of scenarios that swap; split it.")
        self._expanded = [i for i, name in enumerate(self._sweep) if name in named]
        self._unused: dict[tuple[str, str, str], Settings | None] = {}
        self.plain = []
        for chosen in itertools.product(*(enumerate(x.items()) for x in named.values())):
            places, scenarios = zip(*chosen, strict=True)
            choice = dict(zip(named, scenarios, strict=True))
            if places not in self.pairs:
                others = [name for name in self._sweep if name not in named]
                self.pairs[places] = swaps.swapped(self._settings, choice, others)
            self.plain.append(self._plain_grid(self.pairs[places], choice))
        for (_, _, key), settings in self._unused.items():
            if settings:
                settings.named(key)  # raises, with the keys that there are
        of_values = {axis.name: axis for grid in self.plain for axis in grid.axes}
        self.axes = [
            Axis.of_scenarios(name, named[name]) if name in named else of_values[name]
            for name in self._sweep
        ]
        games = {id(game): game for grid in self.plain for game in grid.games}
        self.games = of_one_shape(list(games.values()))

    def _plain_grid(self, agents: Agents, choice: swaps.Choice) -> PlainGrid:
        """Leave out the keys that these agents lack. Some combination must have each of them."""
        settings = Settings(self.game, agents, self._settings.is_stored)

        def is_used(axis: str, label: str, key: str) -> bool:
            if is_known := settings.knows(key) or bool(swaps.fields_named(agents, key)):
                self._unused[axis, label, key] = None
            elif not settings.is_stored:
                self._unused.setdefault((axis, label, key), settings)
            return is_known

        def numbers(axis: str, label: str, keys: Mapping[str, object]) -> dict[str, object]:
            plain = {key: value for key, value in keys.items() if swaps.is_numeric(value)}
            left = {key: x for key, x in plain.items() if is_used(axis, label, key)}
            for key in keys.keys() - plain.keys() - set(swaps.AGENT_KEYS):
                is_used(axis, label, key)
            return {key: value for key, value in left.items() if settings.knows(key)}

        sweep = {
            name: {choice[name][0]: numbers(name, *choice[name])} if name in choice else given
            for name, given in self._sweep.items()
            if name in choice or is_used(name, "", name)
        }
        return PlainGrid(self.game, agents, sweep, settings.is_stored)
