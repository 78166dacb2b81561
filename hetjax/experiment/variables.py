"""What a result can keep: the variables of every trial, and the tables that rules name."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import jax

from hetjax import checks, trial
from hetjax.backend import STOP, Sizes
from hetjax.checks import InputError, brief
from hetjax.experiment.axes import OWN_DIMENSIONS, RESULT_NAMES
from hetjax.experiment.grid import Grid
from hetjax.games.game import Game
from hetjax.learners.protocol import Agents, Offers


class Variable(NamedTuple):
    dimensions: tuple[str, ...]  # of one record
    description: str
    dtype: str | None = None  # if not the experiment's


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


def check_keep(keep: object) -> tuple[str, ...]:
    """Return the names in a fixed order. `find_tables` checks the names of rules' tables."""
    names = list(keep) if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]
    if not names:
        raise InputError(f"keep is empty; name at least one of {', '.join(STANDARD)}.")
    if others := [name for name in names if not isinstance(name, str)]:
        checks.one_of("keep", others[0], STANDARD)
    return *(x for x in STANDARD if x in names), *sorted(set(map(str, names)) - set(STANDARD))


def sizes_in(game: Game) -> Sizes:
    """Return the sizes of the dimensions that a game decides."""
    states, rows, columns = game.shape
    widths = dict.fromkeys(("action", "opponent_action"), max(rows, columns))
    return {"agent": 2, "state": states, "action1": rows, "action2": columns, **widths}


def find_tables(grid: Grid, keep: tuple[str, ...]) -> dict[str, Sizes]:
    """Return the sizes of the kept tables that rules name: the largest that any agent needs."""
    if not (wanted := [name for name in keep if name not in STANDARD]):
        return {}
    dimensions: dict[str, tuple[str, ...]] = {}
    largest, offered = sizes_in(grid.games[0]), list(STANDARD)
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
    return {name: {x: largest[x] for x in dimensions[name]} for name in wanted}


def _tables_of(game: Game, agents: Agents) -> Iterator[tuple[str, Sizes]]:
    found: list[tuple[int, object]] = []

    def look() -> None:
        memories = trial.init(game, agents, jax.random.key(0)).memories
        offers = [(seat, Offers(agent).tables) for seat, agent in enumerate(agents)]
        found.extend((seat, tables(memories[seat])) for seat, tables in offers if tables)

    with jax.disable_jit(False):
        jax.eval_shape(look)
    for seat, tables in found:
        if not isinstance(tables, dict):
            raise InputError(f"agent {seat + 1}'s tables gives {brief(tables)}; return a dict.")
        yield from ((name, _checked(game, seat, name, entry)) for name, entry in tables.items())


def _checked(game: Game, seat: int, name: str, entry: object) -> Sizes:
    where = f"agent {seat + 1}'s table {brief(name)}"
    match entry:
        case (tuple() | list() as names, table) if all(isinstance(x, str) for x in names):
            shape = getattr(table, "shape", None)
        case _:
            shape = None
    if shape is None or not len(shape) == len(names) == len(set(names)):
        raise InputError(f"{where} is malformed; give a pair, such as (('state',), array).")
    states, *actions = game.shape
    known = {"state": states, "action": actions[seat], "opponent_action": actions[1 - seat]}
    for dimension, size in zip(names, shape, strict=True):
        is_reserved = dimension in (*OWN_DIMENSIONS, *STANDARD, "action1", "action2")
        if known.get(dimension, size) != size or (is_reserved and dimension not in known):
            raise InputError(
                f"{where} has a dimension {dimension!r} of size {size}, but results use that name "
                "for something else; rename the dimension."
            )
    return dict(zip(names, shape, strict=True))
