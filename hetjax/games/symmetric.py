"""Builds the catalogue's function games: one state, and the same actions for every agent."""

from collections.abc import Iterable

from hetjax import checks
from hetjax.games.from_functions import bare_game, finished
from hetjax.games.function import FunctionGame, Functions, Recipe
from hetjax.numerics.arrays import Arrays, Floats

MOST_ACTIONS, _MOST_AGENTS = 4096, 10_000


def count_of_agents(name: str, value: object, least: int = 2) -> int:
    return checks.whole(name, value, least, _MOST_AGENTS)


def symmetric_game(
    recipe: Recipe,
    functions: Functions,
    agents: int,
    labels: Iterable[object],
    tables: Arrays,
    **parameters: float | Floats,
) -> FunctionGame:
    """`recipe` leaves out the parameters, since a sweep changes them and a file stores them apart.

    A sweep checks only that a parameter is finite, so the game must accept any finite number.
    """
    actions = [str(label) for label in labels]
    shape = 1, *[len(actions)] * agents
    game = bare_game(functions, shape, tables, parameters=parameters, recipe=recipe)
    return finished(game, actions=[actions] * agents, name=recipe.builder)
