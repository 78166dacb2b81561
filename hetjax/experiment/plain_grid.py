"""A grid whose cells differ only in their numbers and games."""

import math
from collections.abc import Iterator
from typing import NamedTuple, cast

import jax
import numpy as np
from numpy.typing import ArrayLike

from hetjax.backend import Batch
from hetjax.checks import InputError
from hetjax.experiment.axes import Axis, Sweep, keys_of, make_axis
from hetjax.experiment.settings import Field, Setting, Settings, Value
from hetjax.games.game import Game
from hetjax.learners.protocol import Agents, Offers
from hetjax.numerics.arrays import Floats, Integers

_MOST_CELLS = 2**30


class Cell(NamedTuple):
    game: Game
    agents: Agents


class PlainGrid:
    def __init__(self, game: Game, agents: Agents, sweep: Sweep, is_stored: bool) -> None:
        self._settings = Settings(game, agents, is_stored).with_optional(keys_of(sweep))
        self.agents = self._settings.agents
        self.axes = [make_axis(self._settings, *entry) for entry in sweep.items()]
        self.shape = tuple(len(axis.labels) for axis in self.axes)
        check_size(self.shape)
        self._axis_of = _axis_of_each_setting(self.axes)
        self.games = of_one_shape(cast(list[Game], self._values("game")))
        self.tables = {field: self._table(field) for field in self._settings.fields}
        self._discounted: dict[tuple[int, float], Game] = {}
        for seat in (0, 1):
            self._check_legal(seat)
        if not is_stored:  # what has run already must still open
            for low, high in self._settings.ranges():
                self._check_order(low, high)

    @property
    def structure(self) -> tuple[object, ...]:
        """What must be equal in grids that share a compiled program."""
        leaves = [(table.shape[1:], table.dtype) for table in self.tables.values()]
        return _classes(self.agents), jax.tree.structure(self.agents), leaves

    def batch(self, cells: Integers, trials: Integers) -> Batch:
        """Return the runs that play these trials of these cells."""
        places = self._places(cells)

        def labels_for(setting: Setting) -> Integers:
            is_swept = setting in self._axis_of
            return places[self._axis_of[setting]] if is_swept else np.zeros_like(cells)

        games = labels_for("game")
        discounts = self._discounts(games, labels_for("discount"))
        leaves = [table[labels_for(field)] for field, table in self.tables.items()]
        agents = self._settings.agents_with(leaves)
        return Batch(games.astype(np.int32), discounts, agents, trials.astype(np.uint32))

    def cells(self, numbers: ArrayLike) -> Iterator[Cell]:
        """Yield some of the cells. Equal games are one object."""
        numbers = np.asarray(numbers, np.int64).ravel()
        batch = self.batch(numbers, np.zeros_like(numbers))
        columns = [x.tolist() if x.ndim == 1 else x for x in jax.tree.leaves(batch.agents)]
        games = map(self._with_discount, batch.game.tolist(), batch.discount.tolist())
        for row, game in enumerate(games):
            yield Cell(game, self._settings.agents_with([column[row] for column in columns]))

    def _places(self, cells: Integers) -> tuple[Integers, ...]:
        """Return where cells are along each axis."""
        return np.unravel_index(cells, self.shape) if self.axes else ()

    def _discounts(self, games: Integers, labels: Integers) -> Floats:
        own = np.array([game.discount for game in self.games])[games]
        if "discount" not in self._axis_of:
            return own
        swept = np.array(self._values("discount"), float)[labels]
        return np.where(np.isnan(swept), own, swept)

    def _with_discount(self, game: int, discount: float) -> Game:
        if (game, discount) not in self._discounted:
            self._discounted[game, discount] = self.games[game].with_discount(discount)
        return self._discounted[game, discount]

    def _values(self, setting: Setting) -> list[Value]:
        if setting not in self._axis_of:
            return [self._settings.unswept[setting]]
        return self.axes[self._axis_of[setting]].values[setting]

    def _table(self, field: Field) -> np.ndarray:
        """Return a field's values as one array, `[label, ...]`."""
        values = self._values(field)
        if not any(isinstance(value, np.ndarray) for value in values):
            return np.array(values)
        try:
            return np.stack(np.broadcast_arrays(*map(np.asarray, values)))
        except ValueError:
            raise InputError(f"sweep of {field}: give arrays of one shape.") from None

    def _check_order(self, low: Field, high: Field) -> None:
        """Refuse a sweep in which some cell's `Uniform` has its ends the wrong way round."""
        lows, highs = self.tables[low], self.tables[high]
        if self._axis_of.get(low) != self._axis_of.get(high):  # each low meets each high
            lows, highs = lows.max(keepdims=True), highs.min(keepdims=True)
        worst = (lows - highs).argmax()
        if lows[worst] > highs[worst]:
            raise InputError(
                f"sweep has a cell in which {low} is {lows[worst]:g}, above {high}, "
                f"{highs[worst]:g}. Keep low at or below high; scenarios can set both together."
            )

    def _check_legal(self, seat: int) -> None:
        """Let an agent refuse a game's legal actions, in each cell where either of them differs."""
        if not Offers(self.agents[seat]).check_legal:
            return
        own = {"game", *(field for field in self._settings.fields if field.seat == seat)}
        places = [range(len(axis.labels) if own & set(axis.values) else 1) for axis in self.axes]
        numbers = np.ravel_multi_index(np.ix_(*places), self.shape) if places else 0
        for game, agents in self.cells(numbers):
            if check := Offers(agents[seat]).check_legal:
                check(game.legal[seat])


def _classes(tree: object) -> list[object]:
    """In JAX 0.10, the tree structures of different registered dataclasses can be equal."""
    children = jax.tree.leaves(tree, is_leaf=lambda node: node is not tree)
    nodes = [x for x in children if not jax.tree_util.all_leaves([x])]
    return [type(tree), *map(_classes, nodes)]


def _axis_of_each_setting(axes: list[Axis]) -> dict[Setting, int]:
    axis_of: dict[Setting, int] = {}
    for number, axis in enumerate(axes):
        for setting in axis.values:
            if setting in axis_of:
                raise InputError(
                    f"sweep keys {axes[axis_of[setting]].name!r} and {axis.name!r} both set "
                    f"{setting}; set it in only one of them."
                )
            axis_of[setting] = number
    return axis_of


def check_size(shape: tuple[int, ...]) -> int:
    if (size := math.prod(shape)) > _MOST_CELLS:
        raise InputError(f"sweep has {size:,} cells; split it, or give it fewer values.")
    return size


def of_one_shape(games: list[Game]) -> list[Game]:
    if len(shapes := {game.shape for game in games}) > 1:
        raise InputError(
            f"sweep 'game' has games of shapes {sorted(shapes)}; give games of one shape, "
            "or simulate them apart."
        )
    return games
