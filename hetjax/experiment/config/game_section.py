"""A config's `[game]` section: a catalogue name, a file, or the game's own numbers."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path

from hetjax import checks, games
from hetjax.checks import InputError, brief
from hetjax.formats.arrays import one_state_game
from hetjax.formats.game_files import load_game
from hetjax.formats.toml import Section
from hetjax.games.build import sparse_game, stochastic_game
from hetjax.games.game import Game

_KINDS = ("name", "file", "rewards")


def game_builder(section: Section, folder: Path) -> tuple[Callable[..., Game], Section]:
    """Return the function that a section calls for, and its arguments. Files are in `folder`."""
    arguments = dict(section)
    if "file" in section:
        name = str(arguments.pop("file")).strip().replace("\\", "/")
        return load_game, {**arguments, "path": folder / Path(name).expanduser()}
    if "rewards" in section:
        if "successors" in section:
            return sparse_game, arguments
        return stochastic_game if "transitions" in section else one_state_game, arguments
    if "name" not in section:
        key = next(iter(section), None)
        hint = "" if key is None else f" {brief(key)} is unknown. {checks.suggest(key, _KINDS)}"
        raise InputError(f"give a name from the catalogue, a file, or rewards.{hint}")
    build = catalogue_entry("name", arguments.pop("name"))
    if "discount" not in arguments or "discount" in inspect.signature(build).parameters:
        return build, arguments
    discount = arguments.pop("discount")
    return functools.wraps(build)(lambda **rest: build(**rest).with_discount(discount)), arguments


def catalogue_entry(argument: str, name: object) -> Callable[..., Game]:
    name = name.strip().lower().replace("-", "_") if isinstance(name, str) else name
    return getattr(games, checks.one_of(argument, name, games.__all__))
