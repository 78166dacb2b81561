"""hetjax's own form of a game: JSON that keeps every digit, mask and label."""

import base64
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hetjax.checks import InputError, brief, call_with
from hetjax.formats import limits
from hetjax.games.build import sparse_game, stochastic_game
from hetjax.games.game import Game

FORMAT, VERSION = "hetjax-game", 2

#: What `json` reads and writes. Nothing is known of it until it is checked.
Json: TypeAlias = Any
JsonObject: TypeAlias = dict[str, Json]

# Longer arrays are packed: nobody reads them, and printing their digits is slow.
_LONGEST_PLAIN = 1000
_PACKED_TYPES = {"f": "<f8", "i": "<i4", "b": "|b1"}


def encode(game: Game) -> JsonObject:
    # Version 2 adds rewards by outcome. Other games keep their text, which fingerprints digest.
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


def decode(fields: JsonObject) -> Game:
    check_version("game", fields.get("version"), VERSION)
    arguments = {k: decode_array(v) for k, v in fields.items() if k not in ("format", "version")}
    if isinstance(arguments.get("legal"), list):
        arguments["legal"] = [decode_array(mask) for mask in arguments["legal"]]
    limits.require_discount(arguments.get("discount"))
    build: Callable[..., Game] = sparse_game if "successors" in arguments else stochastic_game
    return call_with(build, arguments)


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
