"""Which kind of game a `.json` file holds."""

import json

from hetjax.checks import InputError, brief
from hetjax.formats import arrays, limits, native, nested
from hetjax.formats.native import Json, JsonObject
from hetjax.formats.options import Options
from hetjax.formats.sheets.reading import Reading


def read(source: str, options: Options) -> Reading:
    value, discount = _parse(source), options.discount
    keys = {key.strip().lower() for key in value} if isinstance(value, dict) else set()
    if keys.isdisjoint({"reward_matrix", "format"}):
        return nested.read(value, options)
    fields = _with_plain_keys(value)
    if "reward_matrix" in fields:
        game = arrays.from_coaction(fields, discount)
    elif fields["format"] == native.FORMAT:
        game = native.decode(fields if discount is None else {**fields, "discount": discount})
    else:
        raise InputError(f"has neither format = {native.FORMAT!r} nor coaction's reward_matrix.")
    return Reading(game, layout="a game in JSON")


def _parse(source: str) -> Json:
    limits.check_size("the JSON", source.count(",") // 2)
    if source.count("[") + source.count("{") > limits.MOST_ROWS:
        raise InputError(f"has more than the limit of {limits.MOST_ROWS:,} lists.")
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
