"""Games as named arrays: NumPy's `.npy` and `.npz`, and coaction's JSON."""

import io
import math
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Callable, Sequence
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike

from hetjax import checks
from hetjax.checks import InputError
from hetjax.formats import limits, square
from hetjax.formats.native import JsonObject
from hetjax.formats.sheets.reading import Reading
from hetjax.games.build import matrix_game, sparse_game, stochastic_game
from hetjax.games.from_tables import markov_game, normal_form_game
from hetjax.games.game import AnyGame, Game

_DAMAGE = (
    zipfile.BadZipFile, zlib.error, tokenize.TokenError, EOFError, OSError, OverflowError,
    RuntimeError, SyntaxError, TypeError, ValueError,
)  # fmt: skip
_SYNONYMS = {"payoffs": "rewards", "column_payoffs": "column_rewards"}
_OF_ONE_MATRIX = {"rewards", "actions1", "actions2", "discount", "name"}
_MOST_ARRAYS = 16


def read_numpy(data: bytes, discount: float | None, description: str) -> Reading:
    try:
        arrays = _unpack(data)
    except InputError:
        raise
    except _DAMAGE:
        raise InputError("is damaged, or is not a NumPy file; save it with numpy.savez.") from None
    if by_agent := _game_by_agent(arrays, discount):
        return Reading(by_agent, description=description)
    arrays = {_SYNONYMS.get(name, name): array for name, array in arrays.items()}
    game = _game(arrays, discount)
    is_bare = len(arrays) == 1 and "reward_matrix" not in arrays
    if not is_bare and not arrays.keys() <= _OF_ONE_MATRIX:
        return Reading(game, description=description)
    return Reading(game, description=description, layout="matrix", is_one_matrix=True)


def _game_by_agent(named: dict[str, Any], discount: float | None) -> AnyGame | None:
    """Return the game of a file whose payoffs have the agents on their first axis; else None."""
    arrays: dict[str, Any] = named if discount is None else named | {"discount": discount}
    is_stochastic = "transitions" in arrays or "successors" in arrays
    if (agents := np.ndim(arrays.get("transitions", 0)) - 2) > 2:
        limits.require_discount(arrays.get("discount"))
        build: Callable[..., AnyGame] = markov_game
    elif np.ndim(arrays.get("payoffs", 0)) > 2 and not is_stochastic:
        agents, build = np.ndim(arrays["payoffs"]) - 1, normal_form_game
    else:
        return None
    limits.check_players(agents)
    return checks.call_with(build, _gathered(arrays, agents))


def _gathered(named: dict[str, Any], agents: int) -> dict[str, Any]:
    """Make one argument of `legal1`, `legal2` and so on, and one of the labels of the actions."""
    arrays = dict(named)
    for name in ("legal", "actions"):
        keys = [f"{name}{seat + 1}" for seat in range(agents)]
        if arrays.keys() >= set(keys):
            arrays[name] = tuple(map(arrays.pop, keys))
    return arrays


def _game(named: dict[str, Any], discount: float | None) -> Game:
    arrays = _gathered(named, 2)
    if "reward_matrix" in arrays:
        return from_coaction(arrays, discount)
    if len(named) == 1:
        arrays = {"rewards": arrays.popitem()[1]}
    stored = arrays.pop("discount", None)
    discount = stored if discount is None else discount
    if "transitions" in arrays or "successors" in arrays:
        build: Callable[..., Game] = sparse_game if "successors" in arrays else stochastic_game
        return checks.call_with(build, {**arrays, "discount": limits.require_discount(discount)})
    if np.ndim(arrays.get("rewards", [[]])) != 2:
        raise InputError(
            f"holds an array of shape {np.shape(arrays['rewards'])}, which is no payoff matrix; "
            "save a larger game with numpy.savez, as payoffs[agent, a1, ..., aN], or as rewards "
            "and transitions."
        )
    arrays["discount"] = 0 if discount is None else discount
    return checks.call_with(one_state_game, arrays)


def from_coaction(fields: JsonObject, discount: float | None) -> Game:
    rewards = checks.floats("reward_matrix", fields["reward_matrix"])
    if rewards.shape[:1] != (2,):
        raise InputError(
            f"reward_matrix has shape {rewards.shape}, but a coaction game has two players; give "
            "the rewards of more to normal_form_game or markov_game."
        )
    name, transitions = fields.get("name"), fields.get("transition_matrix")
    if transitions is None:
        return one_state_game(rewards[0], rewards[1], discount or 0, name=name)
    discount = limits.require_discount(discount)
    return stochastic_game(rewards[0], transitions, discount, column_rewards=rewards[1], name=name)


def one_state_game(
    rewards: ArrayLike,
    column_rewards: ArrayLike | None = None,
    discount: float = 0.0,
    actions: tuple[Sequence[str], Sequence[str]] | None = None,
    name: str | None = None,
    symmetric: bool = False,
) -> Game:
    """`matrix_game`, under the names that files and configs use for all games."""
    game = matrix_game(rewards, column_rewards, actions=actions, name=name, discount=discount)
    if not checks.flag("symmetric", symmetric):
        return game
    if column_rewards is not None:
        raise InputError("symmetric and column_rewards both give agent 2's payoffs; drop one.")
    return square.symmetric(game)


def _unpack(data: bytes) -> dict[str, Any]:
    if data.startswith(npy.MAGIC_PREFIX):
        return {"rewards": _array(io.BytesIO(data))}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if len(members) > _MOST_ARRAYS or sum(x.file_size for x in members) > 4 * limits.MOST_BYTES:
            raise InputError(f"unpacks to more than {_MOST_ARRAYS} arrays or 1 GiB, the limits.")
        if any(x.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for x in members):
            raise zipfile.BadZipFile
        names = [x.filename.removesuffix(".npy").lower() for x in members]
        arrays = {name: _array(archive.open(x)) for name, x in zip(names, members, strict=True)}
    if len({_SYNONYMS.get(name, name) for name in names}) < len(members):
        raise InputError(f"has two arrays for one purpose, among {', '.join(names)}; drop one.")
    return arrays


def _array(file: IO[bytes]) -> np.ndarray:
    """Read one array, once its header has shown it to be small enough and free of pickles."""
    read_header = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    with warnings.catch_warnings(action="ignore"):
        shape, fortran_order, dtype = read_header(file)
    if dtype.kind not in "biufU":
        raise InputError(
            f"holds an array of {dtype}; save plain numbers. Pickles are never loaded."
        )
    limits.check_size("an array", *shape, math.ceil(dtype.itemsize / 8))
    if min(shape, default=0) < 0:
        raise EOFError
    flat = np.frombuffer(file.read(math.prod(shape) * dtype.itemsize), dtype)
    array = flat.reshape(shape, order="F" if fortran_order else "C")
    return array.tolist() if dtype.kind == "U" or not shape else array
