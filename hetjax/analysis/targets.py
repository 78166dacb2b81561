"""What theory predicts for each cell of a result."""

from typing import Any

import numpy as np
import xarray as xr

from hetjax.experiment.result import cells_of, experiment_of, labels_of
from hetjax.games._game import Game
from hetjax.games._storage import stack
from hetjax.learners._stationary import Stationary
from hetjax.theory import markov
from hetjax.theory.guarantees import assess
from hetjax.theory.markov import Floats
from hetjax.theory.solve import both_values, constant_sum, solve_all


class Cells:
    """The games and agents of the cells that a result holds, in the order of its dimensions."""

    def __init__(self, result: xr.Dataset) -> None:
        experiment = experiment_of(result)
        self.result, self.numbers = result, cells_of(result)
        self.settings: list[tuple[Game, Any]] = list(experiment.grid.cells(self.numbers.values))
        self.states = list(labels_of(experiment).states or range(self.settings[0][0].shape[0]))

    def label(self, values: Any, *dimensions: str) -> xr.DataArray:
        """Label a value for each cell, and narrow it to the result's agents and states."""
        values = np.asarray(values)
        array = xr.DataArray(
            values.reshape((*self.numbers.shape, *values.shape[1:])),
            self.numbers.coords,
            (*self.numbers.dims, *dimensions),
        )
        for name, labels in (("agent", [1, 2]), ("state", self.states)):
            if name in dimensions:
                array = array.assign_coords({name: labels}).sel({name: self.result[name].values})
        return array


def targets(cells: Cells) -> xr.Dataset:
    """Return `exact`, the values that `v` should approach, and `band`; NaN where there is none."""
    games = dict.fromkeys(game for game, agents in cells.settings if not _fixed_seats(agents))
    solvable = [game for game in games if constant_sum(game) is not None]
    solutions = zip(solvable, solve_all(solvable) if solvable else [], strict=True)
    values = {game: both_values(game, solution.values) for game, solution in solutions}
    exact = [
        values[game] if game in values and not _fixed_seats(agents) else _responses(game, agents)
        for game, agents in cells.settings
    ]
    promises = [assess(game, agents) for game, agents in cells.settings]
    return xr.Dataset(
        {
            "exact": cells.label(exact, "agent", "state"),
            "band": cells.label(np.array([promise.band for promise in promises], float)),
            "guaranteed": cells.label([promise.applies for promise in promises]),
        }
    )


def _fixed_seats(agents: Any) -> list[int]:
    return [seat for seat, agent in enumerate(agents) if isinstance(agent, Stationary)]


def _responses(game: Game, agents: Any) -> Floats:
    """Return the best-response values, `[agent, s]`, of an agent whose opponent is stationary."""
    values = np.full((2, game.shape[0]), np.nan)
    for fixed in _fixed_seats(agents):
        games = stack([game]) if fixed else markov.swap_seats(stack([game]))
        strategy = np.broadcast_to(agents[fixed].strategy, game.legal[fixed].shape)
        values[1 - fixed] = markov.best_response(games, strategy[None])[0][0]
    return values
