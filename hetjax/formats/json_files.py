"""Games in JSON: hetjax's format, coaction's, or plain lists or dicts of payoffs."""

import json

import numpy as np

from hetjax import checks
from hetjax.checks import InputError, brief
from hetjax.formats import arrays, limits, native
from hetjax.formats.native import Json, JsonObject
from hetjax.formats.options import Options, option
from hetjax.formats.sheets.reading import Reading, one_matrix
from hetjax.games.build import matrix_game
from hetjax.games.game import AnyGame
from hetjax.numerics.arrays import Floats

_MORE_PLAYERS = "Plain JSON is for two players; give the payoffs of more to normal_form_game."


def read(source: str, options: Options) -> Reading:
    value, discount = _parse(source), options.discount
    keys = {key.strip().lower() for key in value} if isinstance(value, dict) else set()
    if keys.isdisjoint({"reward_matrix", "format"}):
        return _read_plain(value, options)
    fields = _with_plain_keys(value)
    if "reward_matrix" in fields:
        game: AnyGame = arrays.from_coaction(fields, discount)
    elif fields["format"] == native.FORMAT:
        _refuse_code(fields)
        game = native.decode(fields if discount is None else {**fields, "discount": discount})
    else:
        raise InputError(f"has neither format = {native.FORMAT!r} nor coaction's reward_matrix.")
    return Reading(game, description="a game in JSON")


def _refuse_code(fields: Json) -> None:
    """A result's copy of a game has only the name of a user's function, and cannot be played."""
    while isinstance(fields, dict) and isinstance(arguments := fields.get("arguments"), dict):
        if fields.get("builder") == "function_game":
            raise InputError(
                f"holds only the names of the game's functions, {brief(arguments.get('functions'))}"
                ", and not their code; make the game with its script."
            )
        fields = arguments.get("game")  # the game that a repeated game repeats


def _parse(source: str) -> Json:
    limits.check_json(source)
    try:
        return json.loads(source, object_pairs_hook=_object)
    except InputError:
        raise
    except RecursionError:
        raise InputError("is nested far deeper than any game is.") from None
    except ValueError as error:
        raise InputError(f"is not valid JSON: {error}.") from None


def _object(pairs: list[tuple[str, Json]]) -> JsonObject:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise InputError(f"has a key twice, among {brief([key for key, _ in pairs])}; drop one.")
    return fields


def _with_plain_keys(value: Json, depth: int = 3) -> Json:
    """Put keys in lower case, down to the packed arrays in the list `legal`."""
    if depth and isinstance(value, dict):
        return _object(
            [(key.strip().lower(), _with_plain_keys(x, depth - 1)) for key, x in value.items()]
        )
    if depth and isinstance(value, list):
        return [_with_plain_keys(x, depth - 1) for x in value]
    return value


def _read_plain(value: Json, options: Options) -> Reading:
    if isinstance(value, dict) and value and all(isinstance(x, dict) for x in value.values()):
        return _read_dicts(value, options)
    if isinstance(value, list) and value and all(isinstance(x, list) for x in value):
        return _read_lists(checks.floats("the table", value), options)
    raise InputError(
        "is none of the games that JSON can hold: a list of rows, a dict of dicts, hetjax's "
        "format or coaction's. For a list of records, give load_game what pandas.read_json gives."
    )


def _read_lists(table: Floats, options: Options) -> Reading:
    if table.ndim == 2:
        return one_matrix(table, "a list of rows")
    readings = {}
    if table.ndim == 3 and table.shape[2] == 2:
        readings["pairs"] = np.moveaxis(table, 2, 0)
    if table.ndim == 3 and len(table) == 2:
        readings["blocks"] = table
    if not readings:
        raise InputError(
            f"holds lists of shape {table.shape}; give rows of payoffs, rows of pairs, or two "
            f"matrices. {_MORE_PLAYERS}"
        )
    layouts = [options.layout] if options.layout in readings else list(readings)
    if len(layouts) > 1:
        layouts = [x for x in layouts if _is_regular(*readings[x])]
    if len(layouts) != 1:
        raise InputError(
            f"is ambiguous. If the innermost lists are pairs of payoffs, give "
            f"{option('layout', 'pairs')}. If the outermost holds a matrix for each agent, give "
            f"{option('layout', 'blocks')}."
        )
    description = "a list of rows of pairs" if layouts[0] == "pairs" else "a list of two matrices"
    return Reading(matrix_game(*readings[layouts[0]]), (), description, layout=layouts[0])


@np.errstate(over="ignore", invalid="ignore")
def _is_regular(first: Floats, second: Floats) -> bool:
    """Tell whether a game is constant-sum or symmetric, which a misread game seldom is."""
    return np.array_equal(first, second.T) or not np.ptp(first + second)


def _read_dicts(rows: JsonObject, options: Options) -> Reading:
    columns = list(dict.fromkeys(key for row in rows.values() for key in row))
    limits.check_size("the payoffs", len(rows), len(columns))
    for name, row in rows.items():
        if len(row) < len(columns):
            pair = name, next(key for key in columns if key not in row)
            raise InputError(f"has no payoff for the actions {brief(pair)}; add one.")
    table = checks.floats("the table", [[row[key] for key in columns] for row in rows.values()])
    actions = list(rows), columns
    if table.shape[2:] == (2,):
        game = matrix_game(*np.moveaxis(table, 2, 0), actions=actions)
        return Reading(game, (), "a dict of dicts of pairs", layout="pairs")
    if table.ndim != 2:
        raise InputError(f"has entries that are neither a payoff nor a pair. {_MORE_PLAYERS}")
    doubt = (
        "the outer keys were read as agent 1's actions, but pandas' to_json puts the columns "
        f"there. If they are agent 1's, give {option('layout', 'matrix')}; if not, give "
        "load_game what pandas.read_json gives."
    )
    doubts = [] if options.layout == "matrix" else [doubt]
    return one_matrix(table, "a dict of dicts", doubts, actions)
