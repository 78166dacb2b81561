"""hetjax's own form of a game: JSON that keeps every digit, mask and label."""

import base64
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hetjax import games
from hetjax.checks import InputError, brief, call_with, one_of
from hetjax.formats import limits
from hetjax.games.build import sparse_game, stochastic_game
from hetjax.games.from_functions import finished, recipe_of, stored_game
from hetjax.games.from_tables import markov_game, network_game
from hetjax.games.function import FunctionGame, as_parameter
from hetjax.games.game import AnyGame, Game
from hetjax.games.repeated import repeated_game

FORMAT, VERSION = "hetjax-game", 3

#: What `json` reads and writes. Nothing is known of it until it is checked.
Json: TypeAlias = Any
JsonObject: TypeAlias = dict[str, Json]

# Longer arrays are packed: nobody reads them, and printing their digits is slow.
_LONGEST_PLAIN = 1000
_BUILDERS: dict[str, Callable[..., AnyGame]] = {
    "function_game": stored_game,
    **{build.__name__: build for build in (markov_game, network_game, repeated_game)},
    **{name: getattr(games, name) for name in games.__all__},
}
_PACKED_TYPES = {"f": "<f8", "i": "<i4", "b": "|b1"}


def encode(game: AnyGame) -> JsonObject:
    """A game has the oldest version that can hold it, so that its fingerprint does not change.

    Version 2 adds rewards by outcome. Version 3 adds function games, which are stored as the
    arguments of their builder.
    """
    if isinstance(game, FunctionGame):
        fields: JsonObject = {"format": FORMAT, "version": 3, "discount": game.discount}
        fields |= outline(game)
        fields["parameters"] = {key: encode_array(x) for key, x in game.parameters.items()}
        return fields | {key: x for key, x in game.labels._asdict().items() if x is not None}
    assert isinstance(game, Game)
    return _encode_tables(game)


def outline(game: AnyGame) -> JsonObject:
    """Return a function game's JSON, without its labels and its settings."""
    assert isinstance(game, FunctionGame)
    recipe = recipe_of(game)
    arguments = {name: _encode_argument(name, value) for name, value in recipe.arguments.items()}
    fields: JsonObject = {"builder": recipe.builder, "arguments": arguments}
    if game.masks is not None:
        fields["legal"] = [encode_array(mask) for mask in game.legal]
    if game.start.max() == 1:
        fields["start"] = int(game.start.argmax())
    elif (game.start != game.start[0]).any():
        fields["start"] = encode_array(game.start)
    return fields


def _encode_argument(name: str, value: Any) -> Json:
    if isinstance(value, AnyGame):
        return encode(value)
    if name == "edges":
        return [[*ends, encode_array(matrix)] for ends, matrix in value.items()]
    return encode_array(value) if isinstance(value, np.ndarray) else value


def _encode_tables(game: Game) -> JsonObject:
    version = 1 if game.outcome_rewards is None else 2
    first, second = game.outcome_rewards or (game.rewards, game.column_rewards)
    fields: JsonObject = {"format": FORMAT, "version": version, "discount": game.discount}
    fields |= {key: value for key, value in game.labels._asdict().items() if value is not None}
    fields["rewards"] = encode_array(first)
    if not np.array_equal(second, -first):
        fields["column_rewards"] = encode_array(second)
    if game.successors is None:
        fields["transitions"] = encode_array(game.probabilities)
    else:
        fields["successors"] = encode_array(game.successors)
        fields["probabilities"] = encode_array(game.probabilities)
    if not all(mask.all() for mask in game.legal):
        fields["legal"] = [encode_array(mask) for mask in game.legal]
    fields["start"] = encode_array(game.start)
    return fields


def decode(fields: JsonObject) -> AnyGame:
    check_version("game", fields.get("version"), VERSION)
    arguments = {k: decode_array(v) for k, v in fields.items() if k not in ("format", "version")}
    if isinstance(arguments.get("legal"), list):
        arguments["legal"] = [decode_array(mask) for mask in arguments["legal"]]
    limits.require_discount(arguments.get("discount"))
    if "builder" in arguments:
        return _rebuilt(arguments)
    build: Callable[..., Game] = sparse_game if "successors" in arguments else stochastic_game
    return call_with(build, arguments)


def _rebuilt(fields: JsonObject) -> FunctionGame:
    build = _BUILDERS[one_of("builder", fields.pop("builder"), _BUILDERS)]
    try:
        given = {name: _decode_argument(name, x) for name, x in fields.pop("arguments").items()}
        numbers = {x: as_parameter(x, decode_array(y)) for x, y in fields.pop("parameters").items()}
        game = call_with(build, given)
    except (AttributeError, KeyError, TypeError) as error:
        raise InputError(f"the game is damaged ({error!r}); save the file again.") from None
    if not isinstance(game, FunctionGame):
        raise InputError("the game has a builder, but is a two-agent table; save the file again.")
    if any(game.users_code()):  # only the stored game knows the parameters of a user's function
        game = dataclasses.replace(game, parameters=numbers)
    for name, value in numbers.items():
        game.check_setting(one_of("a parameter", name, game.parameters), value)
    return call_with(functools.partial(finished, game.with_settings(numbers)), fields)


def _decode_argument(name: str, value: Json) -> object:
    if name == "edges":
        edges = {(x[0], x[1]): decode_array(x[2]) for x in value if len(x) == 3}
        if len(edges) < len(value):
            raise InputError("edges is damaged; list each edge once, as [i, j, matrix].")
        return edges
    return decode(value) if name == "game" else decode_array(value)


def encode_array(value: ArrayLike) -> Json:
    array = np.asarray(value)
    if array.size <= _LONGEST_PLAIN:
        return array.tolist()
    dtype = _PACKED_TYPES.get(array.dtype.kind, "<f8")
    data = base64.b64encode(array.astype(dtype, copy=False).tobytes()).decode()
    return {"dtype": dtype, "shape": array.shape, "base64": data}


def decode_array(value: Json) -> Json:
    """Unpack a packed array; anything else is returned as it is."""
    if not isinstance(value, dict) or "base64" not in value:
        return value
    try:
        if value["dtype"] in _PACKED_TYPES.values():
            array = np.frombuffer(base64.b64decode(value["base64"], validate=True), value["dtype"])
            if array.size == math.prod(map(int, value["shape"][:8])):
                return array.reshape(value["shape"])
    except (KeyError, TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"the packed array {brief(value)} is damaged; save the file again.")


def check_version(what: str, found: object, known: int) -> None:
    if type(found) is not int or found < 1:
        raise InputError(f"the {what}'s format version is {brief(found)}; it should be {known}.")
    if found > known:
        raise InputError(
            f"the {what} has format version {found}, which is newer than this hetjax's {known}; "
            "upgrade hetjax to open it."
        )
