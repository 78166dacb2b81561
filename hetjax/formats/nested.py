"""A matrix game as plain JSON: a list of rows, or a dict of dicts, of payoffs or of pairs."""

import numpy as np

from hetjax import checks
from hetjax.checks import InputError, brief
from hetjax.formats import limits
from hetjax.formats.native import Json, JsonObject
from hetjax.formats.options import Options, option
from hetjax.formats.sheets.reading import Reading
from hetjax.games.build import matrix_game
from hetjax.numerics.arrays import Floats


def read(value: Json, options: Options) -> Reading:
    if isinstance(value, dict) and value and all(isinstance(x, dict) for x in value.values()):
        return _read_dicts(value, options)
    if isinstance(value, list) and value and all(isinstance(x, list) for x in value):
        return _read_lists(_payoffs(value), options)
    raise InputError(
        "is none of the games that JSON can hold: a list of rows, a dict of dicts, hetjax's "
        "format or coaction's. For a list of records, give load_game what pandas.read_json gives."
    )


def _read_lists(table: Floats, options: Options) -> Reading:
    if table.ndim == 2:
        return Reading(matrix_game(table), (), "a list of rows", kind="matrix", is_one_matrix=True)
    readings = {}
    if table.ndim == 3 and table.shape[2] == 2:
        readings["pairs"] = np.moveaxis(table, 2, 0)
    if table.ndim == 3 and len(table) == 2:
        readings["blocks"] = table
    if not readings:
        raise InputError(
            f"holds lists of shape {table.shape}; give rows of payoffs, rows of pairs, or two "
            "matrices. hetjax needs two players."
        )
    kinds = [options.layout] if options.layout in readings else list(readings)
    if len(kinds) > 1:
        kinds = [kind for kind in kinds if _is_regular(*readings[kind])]
    if len(kinds) != 1:
        raise InputError(
            f"is ambiguous. If the innermost lists are pairs of payoffs, give "
            f"{option('layout', 'pairs')}. If the outermost holds a matrix for each agent, give "
            f"{option('layout', 'blocks')}."
        )
    layout = "a list of rows of pairs" if kinds[0] == "pairs" else "a list of two matrices"
    return Reading(matrix_game(*readings[kinds[0]]), (), layout, kind=kinds[0])


@np.errstate(over="ignore", invalid="ignore")
def _is_regular(first: Floats, second: Floats) -> bool:
    """Tell whether a game is constant-sum or symmetric, as a misread one hardly is."""
    return np.array_equal(first, second.T) or not np.ptp(first + second)


def _read_dicts(rows: JsonObject, options: Options) -> Reading:
    columns = list(dict.fromkeys(key for row in rows.values() for key in row))
    limits.check_size("the payoffs", len(rows), len(columns))
    for name, row in rows.items():
        if len(row) < len(columns):
            pair = name, next(key for key in columns if key not in row)
            raise InputError(f"has no payoff for the actions {brief(pair)}; add one.")
    table = _payoffs([[row[key] for key in columns] for row in rows.values()])
    actions = list(rows), columns
    if table.shape[2:] == (2,):
        game = matrix_game(*np.moveaxis(table, 2, 0), actions=actions)
        return Reading(game, (), "a dict of dicts of pairs", kind="pairs")
    if table.ndim != 2:
        raise InputError(
            "has entries that are neither a payoff nor a pair; hetjax needs two players."
        )
    doubts = []
    if options.layout != "matrix":
        doubts = [
            "the outer keys were read as agent 1's actions, but pandas' to_json puts the columns "
            f"there. If they are agent 1's, give {option('layout', 'matrix')}; if not, give "
            "load_game what pandas.read_json gives."
        ]
    game = matrix_game(table, actions=actions)
    return Reading(game, doubts, "a dict of dicts", kind="matrix", is_one_matrix=True)


def _payoffs(rows: list[Json]) -> Floats:
    return checks.floats("the table", rows)
