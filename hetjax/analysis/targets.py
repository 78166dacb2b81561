"""The values that each cell's estimates should approach, `[cell, agent, s]`; NaN where none."""

import dataclasses
import warnings
import weakref
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hetjax.analysis.cells import Cells
from hetjax.games.game import AnyGame, Game
from hetjax.games.storage import stack
from hetjax.games.sums import constant_sum, misses
from hetjax.games.tabulation import TooLargeError
from hetjax.learners.protocol import Agents, Learner, Offers
from hetjax.learners.stationary import Stationary
from hetjax.numerics.arrays import Flags, Floats
from hetjax.theory import TOLERANCE, decisions, markov
from hetjax.theory.expectations import expectations, is_named_only
from hetjax.theory.profiles import as_stacks
from hetjax.theory.solve import Problem, Solution, relative_error, solve_all

# Reports show five digits.
_SHOWN = 1e-6
# The report and each panel ask for a solution. A game with this many rewards is slow to solve.
_WORTH_REMEMBERING = 10_000
_REMEMBERED: weakref.WeakKeyDictionary[Game, dict[tuple[float, ...], Solution]] = (
    weakref.WeakKeyDictionary()
)


class Targets(NamedTuple):
    values: Floats
    bounds: Floats  # on their errors
    doubts: Floats  # the bounds that are large enough to matter, and 0 for the others


def exact(cells: Cells) -> Targets:
    """The equilibrium values or, against stationary opponents, the best-response values."""
    return _targets(cells, lambda agent: 0.0)


def logit(cells: Cells) -> Targets:
    """The same at the agents' temperatures, for rules that have one."""
    return _targets(cells, lambda agent: Offers(agent).logit_temperature)


def solutions(problems: Sequence[Problem]) -> list[Solution | None]:
    """Solve constant-sum games together. Where that fails, warn and give None."""
    found = {x: _REMEMBERED[x[0]][x[1]] for x in problems if x[1] in _REMEMBERED.get(x[0], ())}
    new = [problem for problem in problems if problem not in found]
    try:
        found.update(zip(new, solve_all(new), strict=True))
    except markov.NotSolvedError as error:
        warnings.warn(f"the equilibrium is left out: {error}", stacklevel=2)
        return [None] * len(problems)
    for game, taus in (x for x in new if x[0].rewards.size >= _WORTH_REMEMBERING):
        _REMEMBERED.setdefault(game, {})[taus] = found[game, taus]
    unsolved = {x for x in problems if not relative_error(x, found[x]) <= TOLERANCE}
    if unsolved:
        warnings.warn(
            "the equilibrium is left out where the solver could not certify it; "
            "solve (or hetjax solve) says how near it can get.",
            stacklevel=2,
        )
    return [None if problem in unsolved else found[problem] for problem in problems]


def _targets(cells: Cells, temperature: Callable[[Learner], float | None]) -> Targets:
    # Cells that pose the same problem share a solution, and all problems are solved together.
    problems: dict[Problem, list[int]] = {}
    first = cells.each[0].game
    values, errors = np.full((2, len(cells.each), first.agents, first.observations), np.nan)
    grains = np.zeros((*values.shape[:2], 1))
    for cell, (given, agents) in enumerate(cells.each):
        if (game := cells.tables[given]) is None:
            learners = [seat for seat, x in enumerate(agents) if not isinstance(x, Stationary)]
            if len(learners) == 1 and temperature(agents[learners[0]]) == 0:
                values[cell, learners[0]] = _best_values(given, agents, learners[0])
            continue
        grains[cell, :, 0] = game.grain
        fixed = {seat: x.strategy for seat, x in enumerate(agents) if isinstance(x, Stationary)}
        known = [0.0 if seat in fixed else temperature(agents[seat]) for seat in (0, 1)]
        taus = tuple(tau for tau in known if tau is not None)
        if len(taus) < 2 or len(fixed) == 2:
            continue
        if not fixed:
            problems.setdefault((game, taus), []).append(cell)
            continue
        seat, strategy = fixed.popitem()
        learner = 1 - seat
        values[cell, learner], errors[cell, learner] = _response(
            game, learner, strategy, taus[learner]
        )
    constants = {game: constant_sum(game) for game in {game for game, _ in problems}}
    solvable = [problem for problem in problems if constants[problem[0]] is not None]
    for (game, taus), solution in zip(solvable, solutions(solvable), strict=True):
        if solution:
            chosen = problems[game, taus]
            values[chosen], errors[chosen] = _both(game, constants[game] or 0.0, solution)
    return Targets(values, errors, np.where(_matters(errors, values, grains), errors, 0))


def _both(game: Game, constant: float, solution: Solution) -> tuple[Floats, Floats]:
    """Return both agents' values and errors. Agent 2's error grows if the sum is only rounded."""
    horizon, (x, y) = 1 / (1 - game.discount), solution.strategies
    miss = (x * markov.against(misses(game, constant), y)).sum(1).max()
    values = np.stack([solution.values, constant * horizon - solution.values])
    return values, solution.error + np.array([[0], [miss * horizon]])


def _response(game: Game, seat: int, strategy: ArrayLike, tau: float) -> tuple[Floats, float]:
    """Return an agent's values against a fixed strategy, and a bound on their error."""
    games = markov.swap_seats(stack([game])) if seat else stack([game])
    weights = np.broadcast_to(strategy, games.legal[1].shape)
    if not tau:
        values, error = markov.best_response(games, weights)
        return values[0], error[0]
    # Fold the fixed strategy into the game, which leaves the opponent one action.
    rewards = markov.against(games.rewards, weights)[0, ..., None]
    chances = (games.probabilities * weights[:, :, None, :, None])[0]
    if games.successors is None:
        chances, successors = chances.sum(2, keepdims=True), None
    else:
        chances, successors = (x.reshape(*rewards.shape, -1) for x in (chances, games.successors))
    alone = dataclasses.replace(
        game,
        rewards=rewards,
        column_rewards=-rewards,
        probabilities=chances,
        successors=successors,
        outcome_rewards=None,
        legal=(game.legal[seat], np.ones((len(rewards), 1), bool)),
    )
    (solution,) = solutions([(alone, (tau, 0.0))])
    if solution is None:
        return np.full(len(rewards), np.nan), np.nan
    return solution.values, solution.error


def _best_values(game: AnyGame, agents: Agents, seat: int) -> Floats | float:
    """Return the best values of the only agent that learns, in a function game."""
    if game.is_hidden or is_named_only(game):
        return np.nan
    try:
        expected = expectations(game, "diagnose")
    except TooLargeError:
        return np.nan
    uniform = game.legal[seat] / game.legal[seat].sum(1, keepdims=True)
    each, _ = as_stacks(
        game, [x.strategy if isinstance(x, Stationary) else uniform for x in agents]
    )
    problem = expected.decisions(each, seat)
    return decisions.best_values(problem, each[seat], decisions.values(problem, each[seat]))[0]


def _matters(error: Floats, value: Floats, least_reward: Floats) -> Flags:
    """Flag errors that reach the digits shown, unless the value is 0 beside the least reward."""
    is_zero = (abs(value) <= error) & (error <= _SHOWN * least_reward)
    return (error > _SHOWN * abs(value)) & ~is_zero
