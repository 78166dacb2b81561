"""The text of the files that `save_game` writes. A file is refused if it would change the game."""

import json

import numpy as np

from hetjax.checks import InputError, brief
from hetjax.formats import gambit, limits, native
from hetjax.games.from_tables import markov_game
from hetjax.games.game import AnyGame
from hetjax.games.tabulation import Tables, tabulate, two_agent_table
from hetjax.numerics.arrays import Floats


def as_nfg(game: AnyGame) -> str:
    lacks = {
        f"{game.shape[0]:,} states": game.shape[0] > 1,
        "a discount": game.discount > 0,
        "illegal actions": not all(mask.all() for mask in game.legal),
        **_beyond_tables(game),
    }
    if found := [feature for feature, is_there in lacks.items() if is_there]:
        raise InputError(f".nfg cannot hold a game with {' and '.join(found)}; save as .json.")
    limits.check_payoffs(*game.shape[1:])
    if (rewards := _sure_rewards(tabulate(game))) is None:
        raise InputError(
            ".nfg cannot hold random rewards; save as .json, or save the expected payoffs, "
            "normal_form_game(game.payoffs[:, 0])."
        )
    return gambit.write_nfg(rewards[:, 0], game.labels)


def as_json(game: AnyGame) -> str:
    fields = native.encode(_without_code(game) if any(game.users_code()) else game).items()
    lines = (f"  {json.dumps(key)}: {json.dumps(x, ensure_ascii=False)}" for key, x in fields)
    limits.check_json(source := "{\n" + ",\n".join(lines) + "\n}\n")
    return source


def _without_code(game: AnyGame) -> AnyGame:
    """Return the game of a user's function as a game of tables."""
    if found := [feature for feature, is_there in _beyond_tables(game).items() if is_there]:
        raise _loss(" and ".join(found))
    if parameters := [name for name in game.settings if name != "discount"]:
        raise _loss(
            f"parameters, {brief(parameters)}", ", or make their values constants of the function"
        )
    limits.check_payoffs(*game.shape[1:])
    if game.agents == 2:
        limits.check_size("the rewards", *game.shape)
        return two_agent_table(game, "save_game")
    limits.check_size("the rewards", game.agents, *game.shape)
    limits.check_size("the transitions", *game.shape, game.shape[0])
    tables = tabulate(game)
    if (rewards := _sure_rewards(tables)) is None:
        raise _loss("random rewards")
    transitions = np.zeros((*game.shape, game.shape[0]))
    stages = np.indices(tables.successors.shape, sparse=True)[:-1]
    np.add.at(transitions, (*stages, tables.successors), tables.probabilities)
    labels = game.labels._asdict()
    return markov_game(
        rewards, transitions, game.discount, legal=game.legal, start=game.start, **labels
    )


def _beyond_tables(game: AnyGame) -> dict[str, bool]:
    return {"observations": game.is_hidden, "episodes": game.has_episodes}


def _loss(feature: str, other_remedy: str = "") -> InputError:
    return InputError(
        f"a file cannot store the game's function, and a table would lose the game's {feature}; "
        f"keep the script that makes the game{other_remedy}."
    )


def _sure_rewards(tables: Tables) -> Floats | None:
    """Return the rewards `[agent, s, a1, ..., aN]`, or None if they depend on the outcome."""
    payoffs = tables.payoffs
    is_sure = (tables.rewards == payoffs[..., None]) | (tables.probabilities == 0)
    return payoffs if is_sure.all() else None
