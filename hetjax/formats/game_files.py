"""Loading and saving games, by the ending of the file's name."""

import json
import os
from pathlib import Path

from hetjax import checks
from hetjax.checks import InputError, brief
from hetjax.formats import arrays, gambit, limits, native, text
from hetjax.formats.files import atomically
from hetjax.formats.native import Json, JsonObject
from hetjax.formats.tables import matrix, states
from hetjax.formats.tables.sheet import Sheet
from hetjax.games.game import Game, check_discount, check_game

READABLE = (".nfg", ".gam", ".json", ".csv", ".tsv", ".txt", ".npy", ".npz")


def load_game(
    path: str | os.PathLike[str],
    discount: float | None = None,
    *,
    header: bool | None = None,
    row_labels: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Game:
    """Read a game file. `docs/files.md` describes the formats.

    Args:
        path: A `.nfg`, `.gam`, `.json`, `.csv`, `.tsv`, `.txt`, `.npy` or `.npz` file.
        discount: The discount, where the file lacks one or in place of its own.
        header: Whether a payoff matrix's first row holds labels. By default that is detected.
        row_labels: The same for its first column.
        decimal: A spreadsheet's decimal mark, "." or ",", if its numbers leave that open.
        encoding: The text's encoding, if it is neither Unicode nor Windows-1252.

    Raises:
        ValueError: The file is missing, malformed, ambiguous or too large.
    """
    path = _path(path)
    discount = None if discount is None else check_discount(discount)
    header = None if header is None else checks.flag("header", header)
    row_labels = None if row_labels is None else checks.flag("row_labels", row_labels)
    decimal = None if decimal is None else checks.one_of("decimal", decimal, (".", ","))
    if not isinstance(encoding, str | None):
        raise InputError(f"encoding is {brief(encoding)}; give a name such as 'cp1251'.")
    try:
        if (ending := path.suffix.lower()) not in READABLE:
            raise InputError(f"is of an unknown kind; save it as one of {', '.join(READABLE)}.")
        if ending in (".npy", ".npz"):
            return arrays.read_numpy(text.read_bytes(path), discount)
        source = text.read_text(path, encoding)
        if ending == ".json":
            return _read_json(source, discount)
        if ending in (".nfg", ".gam"):
            game = (gambit.read_nfg if ending == ".nfg" else gambit.read_gam)(source)
        elif names := states.header_of(sheet := Sheet(source, decimal)):
            return states.read(sheet, names, discount)
        else:
            game = matrix.read(sheet, header, row_labels)
        return game.with_discount(discount or 0.0)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save_game(game: Game, path: str | os.PathLike[str]) -> None:
    """Write a game: as `.json`, which keeps everything, or a matrix game as Gambit's `.nfg`."""
    game, path = check_game(game), _path(path)
    if checks.one_of("the file's ending", path.suffix.lower(), (".json", ".nfg")) == ".nfg":
        limits.check_size("the payoffs", *game.shape)
        source = gambit.write_nfg(game)
    else:
        fields = native.encode(game).items()
        lines = (f"  {json.dumps(key)}: {json.dumps(x, ensure_ascii=False)}" for key, x in fields)
        source = "{\n" + ",\n".join(lines) + "\n}\n"
    if len(data := source.encode()) > limits.MOST_BYTES:
        raise InputError("game is too large for a file that could be read back; keep its script.")
    with atomically(path) as scratch:
        scratch.write_bytes(data)


def _path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is {brief(path)}; give the name of a file.")
    return Path(path)


def _read_json(source: str, discount: float | None) -> Game:
    limits.check_size("the JSON", source.count(",") // 2)
    if source.count("[") + source.count("{") > limits.MOST_ROWS:
        raise InputError(f"has more than the limit of {limits.MOST_ROWS:,} lists.")
    try:
        fields = json.loads(source, object_pairs_hook=_object)
    except InputError:
        raise
    except RecursionError:
        raise InputError("is nested far deeper than any game is.") from None
    except ValueError as error:
        raise InputError(f"is not valid JSON: {error}.") from None
    if isinstance(fields, dict) and "reward_matrix" in fields:
        return arrays.from_coaction(fields, discount)
    if not isinstance(fields, dict) or fields.get("format") != native.FORMAT:
        raise InputError(f"has neither format = {native.FORMAT!r} nor coaction's reward_matrix.")
    return native.decode(fields if discount is None else {**fields, "discount": discount})


def _object(pairs: list[tuple[str, Json]]) -> JsonObject:
    fields = {key.strip().lower(): value for key, value in pairs}
    if len(fields) < len(pairs):
        raise InputError(f"has a key twice, among {brief([key for key, _ in pairs])}; drop one.")
    return fields
