"""A config's `[game]` section: a catalogue name, a file, or the game's own numbers."""

import functools
import inspect
import warnings
from collections.abc import Callable
from pathlib import Path

from hetjax import checks, games
from hetjax.checks import InputError, brief
from hetjax.formats.arrays import one_state_game
from hetjax.formats.game_files import load_game
from hetjax.formats.toml import Section, TomlValue
from hetjax.games.build import sparse_game, stochastic_game
from hetjax.games.from_tables import markov_game, network_game, normal_form_game
from hetjax.games.game import AnyGame

_KINDS = ("name", "file", "rewards", "payoffs", "edges")


def game_builder(section: Section, folder: Path) -> tuple[Callable[..., AnyGame], Section]:
    """Return the function that a section calls for, and its arguments. Files are in `folder`."""
    arguments = dict(section)
    if "file" in section:
        name = str(arguments.pop("file")).strip().replace("\\", "/")
        return load_game, {**arguments, "path": folder / Path(name).expanduser()}
    if "rewards" in section:
        return _builder_for_rewards(section), arguments
    if "payoffs" in section and "transitions" in section:
        arguments["rewards"] = arguments.pop("payoffs")
        return markov_game, arguments
    if "payoffs" in section:
        return normal_form_game, arguments
    if "edges" in section:
        return network_game, arguments | {"edges": _edges(section["edges"])}
    if "name" not in section:
        key = next(iter(section), None)
        hint = "" if key is None else f" {brief(key)} is unknown. {checks.suggest(key, _KINDS)}"
        raise InputError(
            f"give a name from the catalogue, a file, rewards, payoffs or edges.{hint}"
        )
    build = catalogue_entry("name", arguments.pop("name"))
    if "discount" not in arguments or "discount" in inspect.signature(build).parameters:
        return build, arguments
    discount = arguments.pop("discount")
    return functools.wraps(build)(lambda **rest: build(**rest).with_discount(discount)), arguments


def catalogue_entry(argument: str, name: object) -> Callable[..., AnyGame]:
    name = name.strip().lower().replace("-", "_") if isinstance(name, str) else name
    return getattr(games, checks.one_of(argument, name, games.__all__))


def _builder_for_rewards(section: Section) -> Callable[..., AnyGame]:
    """`rewards` are agent 1's, unless only an axis for the agents explains their shape."""
    if "successors" in section:
        return sparse_game
    rewards, transitions = _shape(section["rewards"]), _shape(section.get("transitions"))
    if "transitions" not in section:
        if len(rewards) > 2:
            raise InputError(
                f"rewards has shape {rewards}, and is no matrix. Add transitions; or for a game of "
                "one state, give payoffs [agent, a1, ..., aN]."
            )
        return one_state_game
    is_by_agent = rewards == (len(transitions) - 2, *transitions[:-1])
    if is_by_agent and rewards == transitions and len(rewards) == 4:
        if "column_rewards" not in section:
            warnings.warn(
                "the game's rewards are read as agent 1's, [s, a1, a2, s'], in a zero-sum game. If "
                "they are [agent, s, a1, a2], call them payoffs. If not, add column_rewards.",
                stacklevel=1,
            )
        return stochastic_game
    return markov_game if is_by_agent or len(transitions) > 4 else stochastic_game


def _shape(nested: TomlValue) -> tuple[int, ...]:
    """Return the lengths of the first lists. The builders check the other lists."""
    return (len(nested), *_shape(nested[0])) if isinstance(nested, list) and nested else ()


def _edges(entries: TomlValue) -> dict[tuple[int, int], TomlValue]:
    edges = {}
    for entry in entries if isinstance(entries, list) else [entries]:
        if not isinstance(entry, list) or len(entry) != 3:
            raise InputError(f"edges has {brief(entry)}; give a list of entries [i, j, matrix].")
        i, j = (checks.whole("an agent of edges", end, 0) for end in entry[:2])
        if (i, j) in edges:
            raise InputError(f"edges has two entries [{i}, {j}, ...]; give each edge once.")
        edges[i, j] = entry[2]
    return edges
