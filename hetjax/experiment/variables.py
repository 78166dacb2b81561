"""What a result can keep: the variables of every trial, and the tables that rules name."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import jax

from hetjax import checks, trial
from hetjax.backend import STOP, Sizes
from hetjax.checks import InputError, brief
from hetjax.experiment.axes import OWN_DIMENSIONS, RESULT_NAMES
from hetjax.experiment.grid import Grid
from hetjax.games.game import AnyGame
from hetjax.learners.built_in import RULES
from hetjax.learners.protocol import Agents, Offers
from hetjax.numerics.cohorts import Cohorts


class Variable(NamedTuple):
    dimensions: tuple[str, ...]  # of one record
    description: str
    dtype: str | None = None  # if not the experiment's


MEMORY, WORD = "memory", "memory_word"
_JOINT_PLAYS = "plays of each joint action so far"
_MOST_AGENTS_IN_PLAYS = 24  # a NumPy array may have only 32 axes
_BY_ACTION = "agent", "state", "action"
STANDARD = {
    "v": Variable(("agent", "state"), "each agent's estimate of its own value"),
    "q": Variable(_BY_ACTION, "each agent's estimates of its own actions' values"),
    "pi": Variable(_BY_ACTION, "the weighted average of each agent's own actions"),
    "visits": Variable(("state",), "visits so far", "int64"),
    "policy": Variable(_BY_ACTION, "what each agent would play now"),
    "reward": Variable(("agent",), "the sum of each agent's rewards so far", "float64"),
    "plays": Variable(("state", "action1", "action2"), "plays of each pair so far", "int64"),
    "position": Variable((), "the index of the current state", "int64"),
}
#: Variables whose names a user's rule may already have given to a table. That table then wins.
LATER = {
    "regret": Variable(("agent",), "what each agent's best fixed action would have gained so far"),
    MEMORY: Variable((WORD,), "each trial's whole state at the end, packed for start=", "int32"),
}


def check_keep(keep: object) -> tuple[str, ...]:
    """Return the names in a fixed order. `find_tables` checks the names of rules' tables."""
    names = list(keep) if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]
    if others := [name for name in names if not isinstance(name, str)]:
        checks.one_of("keep", others[0], STANDARD | LATER)
    return *(x for x in STANDARD if x in names), *sorted(set(map(str, names)) - set(STANDARD))


def standard_in(game: AnyGame, has_own_clocks: bool = False) -> dict[str, Variable]:
    """Return the standard variables, with the dimensions that they have in a game."""
    seen, plays = STANDARD["visits"], STANDARD["plays"]
    state = "game_state" if game.is_hidden else "state"
    is_by_agent = game.is_hidden or has_own_clocks
    plays = plays._replace(dimensions=(state, *action_dimensions(game)))
    return (
        STANDARD
        | LATER
        | {
            "visits": seen._replace(dimensions=("agent", "state")) if is_by_agent else seen,
            "plays": plays if game.agents == 2 else plays._replace(description=_JOINT_PLAYS),
        }
    )


def action_dimensions(game: AnyGame) -> list[str]:
    return [f"action{seat + 1}" for seat in range(game.agents)]


def sizes_in(game: AnyGame) -> Sizes:
    """Return the sizes of the dimensions that a game decides."""
    states, *actions = game.shape
    sizes = {"agent": game.agents, "state": game.observations}
    sizes |= {"game_state": states} if game.is_hidden else {}
    sizes |= dict(zip(action_dimensions(game), actions, strict=True))
    return sizes | dict.fromkeys(("action", "opponent_action"), max(actions))


def check_plays(game: AnyGame) -> None:
    if math.prod(game.shape) >= 2**31 or game.agents > _MOST_AGENTS_IN_PLAYS:
        raise InputError(
            f"keep has 'plays', a count for each joint action of {game.agents:,} agents, which is "
            "too large; keep 'pi' for each agent's own actions."
        )


def check_regret(game: AnyGame) -> None:
    if game.shape[0] > 1:
        raise InputError(
            f"keep has 'regret', which needs a game of one state, but this game has "
            f"{game.shape[0]:,}. Keep 'pi' or 'policy', and diagnose the exploitability."
        )


def find_tables(grid: Grid, keep: tuple[str, ...]) -> dict[str, Sizes]:
    """Return the sizes of the kept tables that rules name: the largest that any agent needs."""
    wanted = [name for name in keep if name not in STANDARD]
    is_built_in = {type(rule) for x in grid.variants for rule in x.agents} <= set(RULES.values())
    if not wanted or (is_built_in and set(wanted) <= LATER.keys()):
        return {}
    dimensions: dict[str, tuple[str, ...]] = {}
    largest, offered = sizes_in(grid.games[0]), list(STANDARD | LATER)
    for cell in grid.cells([cells[0] for cells in grid.groups]):
        for name, own in _tables_of(*cell):
            offered.append(name)
            if name not in wanted:
                continue
            if dimensions.setdefault(name, tuple(own)) != tuple(own):
                raise InputError(f"two rules give {name!r} different dimensions; rename one.")
            largest |= {x: max(size, largest.get(x, 0)) for x, size in own.items()}
    for name in wanted:
        checks.one_of("keep", name, dict.fromkeys(offered))
        if name in (*RESULT_NAMES, STOP, *largest) or not name.isidentifier():
            raise InputError(f"a rule's table cannot be called {name!r} in a result; rename it.")
    return {
        name: {x: largest[x] for x in dimensions[name]} for name in wanted if name in dimensions
    }


def _tables_of(game: AnyGame, agents: Agents) -> Iterator[tuple[str, Sizes]]:
    found: list[tuple[int, object]] = []

    def look() -> None:
        memories = trial.init(game, agents, jax.random.key(0)).memories
        # The agents of a cohort have tables of the same shapes.
        firsts = (
            [x[0] for x in memories.seating]
            if isinstance(memories, Cohorts)
            else range(len(agents))
        )
        offers = [(seat, Offers(agents[seat]).tables) for seat in firsts]
        found.extend((seat, tables(memories[seat])) for seat, tables in offers if tables)

    with jax.disable_jit(False):
        jax.eval_shape(look)
    for seat, tables in found:
        if not isinstance(tables, dict):
            raise InputError(f"agent {seat + 1}'s tables gives {brief(tables)}; return a dict.")
        yield from ((name, _checked(game, seat, name, entry)) for name, entry in tables.items())


def _checked(game: AnyGame, seat: int, name: str, entry: object) -> Sizes:
    where = f"agent {seat + 1}'s table {brief(name)}"
    match entry:
        case (tuple() | list() as names, table) if all(isinstance(x, str) for x in names):
            shape = getattr(table, "shape", None)
        case _:
            shape = None
    if shape is None or not len(shape) == len(names) == len(set(names)):
        raise InputError(f"{where} is malformed; give a pair, such as (('state',), array).")
    known = {"state": game.observations, "action": game.shape[1 + seat]}
    if game.agents == 2:
        known["opponent_action"] = game.shape[2 - seat]
    reserved = {*OWN_DIMENSIONS, *STANDARD, *sizes_in(game)}
    for dimension, size in zip(names, shape, strict=True):
        if known.get(dimension, size) != size or (dimension in reserved - known.keys()):
            raise InputError(
                f"{where} has a dimension {dimension!r} of size {size}, but results use that name "
                "for something else; rename the dimension."
            )
    return dict(zip(names, shape, strict=True))
