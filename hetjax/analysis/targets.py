"""The values that each cell's estimates should approach, `[cell, agent, s]`; NaN where none."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hetjax.experiment.grid import Cell
from hetjax.games.game import Game
from hetjax.games.storage import stack
from hetjax.learners.protocol import Learner, Offers
from hetjax.learners.stationary import Stationary
from hetjax.numerics.arrays import Floats
from hetjax.theory import markov
from hetjax.theory.solve import both_values, constant_sum, solve_all


def exact(cells: Sequence[Cell]) -> Floats:
    """The equilibrium values or, against a stationary opponent, the best-response values."""
    return _targets(cells, lambda agent: 0.0)


def logit(cells: Sequence[Cell]) -> Floats:
    """The same at the agents' temperatures, for rules that have one."""
    return _targets(cells, lambda agent: Offers(agent).logit_temperature)


def _targets(cells: Sequence[Cell], temperature: Callable[[Learner], float | None]) -> Floats:
    # Cells that pose the same problem share a solution, and all problems are solved together.
    problems: dict[Any, list[int]] = {}
    values = np.full((len(cells), 2, cells[0].game.shape[0]), np.nan)
    for cell, (game, agents) in enumerate(cells):
        fixed = {seat: x.strategy for seat, x in enumerate(agents) if isinstance(x, Stationary)}
        taus = tuple(0.0 if seat in fixed else temperature(agents[seat]) for seat in (0, 1))
        if None in taus or len(fixed) == 2:
            continue
        if not fixed:
            problems.setdefault((game, taus), []).append(cell)
            continue
        seat, strategy = fixed.popitem()
        learner = 1 - seat
        values[cell, learner] = _response(game, learner, strategy, taus[learner] or 0.0)
    solvable = [problem for problem in problems if constant_sum(problem[0]) is not None]
    for problem, solution in zip(solvable, solve_all(solvable), strict=True):
        values[problems[problem]] = both_values(problem[0], solution.values)
    return values


def _response(game: Game, seat: int, strategy: ArrayLike, tau: float) -> Floats:
    """Return an agent's values against a fixed strategy, which is then part of the game's rules."""
    games = markov.swap_seats(stack([game])) if seat else stack([game])
    weights = np.broadcast_to(strategy, games.legal[1].shape)
    if not tau:
        return markov.best_response(games, weights)[0][0]
    rewards = markov.against(games.rewards, weights)[0, ..., None]
    chances = (games.probabilities * weights[:, :, None, :, None])[0]
    lists = games.successors is not None
    alone = dataclasses.replace(
        game,
        rewards=rewards,
        column_rewards=-rewards,
        probabilities=chances.reshape(*rewards.shape, -1)
        if lists
        else chances.sum(2, keepdims=True),
        successors=games.successors.reshape(*rewards.shape, -1) if lists else None,  # type: ignore[union-attr]
        legal=(game.legal[seat], np.ones((len(rewards), 1), bool)),
    )
    return solve_all([(alone, (tau, 0.0))])[0].values
