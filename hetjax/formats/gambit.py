"""Gambit's `.nfg`, and the `.gam` of GameTracer and QuantEcon. Agent 1's action changes fastest."""

import array

import numpy as np

from hetjax.checks import InputError
from hetjax.formats import limits
from hetjax.formats.tokens import Tokens
from hetjax.games.build import matrix_game
from hetjax.games.game import Game
from hetjax.numerics.arrays import Floats


def read_nfg(source: str) -> Game:
    tokens = Tokens(source)
    for options in (["NFG"], ["1"], ["R", "D"]):
        tokens.expect(*options)
    title = tokens.string()
    limits.check_players(len(_names(tokens)))
    tokens.expect("{")
    actions = (_names(tokens), _names(tokens)) if tokens.peek() == "{" else None
    rows, columns = map(len, actions) if actions else _action_counts(tokens)
    tokens.expect("}")
    limits.check_size("the payoffs", rows, columns)
    if tokens.at_string():
        tokens.string()  # a comment
    if tokens.accept("{"):
        outcomes = _outcomes(tokens)
        payoffs = outcomes[tokens.rest(rows * columns, "outcomes", len(outcomes) - 1).astype(int)]
    else:
        payoffs = tokens.rest(2 * rows * columns, "payoffs")
    first, second = payoffs.reshape(columns, rows, 2).T
    return matrix_game(first, second, actions=actions, name=title or None)


def read_gam(source: str) -> Game:
    tokens = Tokens(source)
    limits.check_players(tokens.count("the number of players", 1, limits.MOST_ENTRIES))
    rows, columns = _action_counts(tokens)
    limits.check_size("the payoffs", rows, columns)
    first, second = tokens.rest(2 * rows * columns, "payoffs").reshape(2, columns, rows).mT
    return matrix_game(first, second)


def write_nfg(game: Game) -> str:
    if game.shape[0] > 1 or game.discount or not game.playable.all() or game.outcome_rewards:
        raise InputError(
            ".nfg cannot hold states, a discount, chance or illegal actions; save as .json."
        )
    strategies = " ".join(map(str, game.shape[1:]))
    if game.labels.actions:
        strategies = " ".join(f"{{ {' '.join(map(_quoted, own))} }}" for own in game.labels.actions)
    by_column = np.stack([game.rewards[0], game.column_rewards[0]]).T.reshape(game.shape[2], -1)
    # Gambit refuses a plus sign, even in an exponent.
    body = "\n".join(" ".join(map(repr, line)) for line in by_column.tolist()).replace("+", "")
    title = _quoted(game.labels.name or "")
    return f'NFG 1 R {title} {{ "Agent 1" "Agent 2" }} {{ {strategies} }}\n\n{body}\n'


def _action_counts(tokens: Tokens) -> list[int]:
    return [tokens.count("a number of actions", 1, limits.MOST_ENTRIES) for _ in range(2)]


def _names(tokens: Tokens) -> list[str]:
    tokens.expect("{")
    names = [tokens.string()]
    while not tokens.accept("}"):
        names.append(tokens.string())
        limits.check_size("a list of names", len(names))
    return names


def _outcomes(tokens: Tokens) -> Floats:
    """Return the payoffs of each outcome, `[outcome, agent]`. Outcome 0 pays nothing."""
    payoffs = array.array("d", [0, 0])
    while not tokens.accept("}"):
        tokens.expect("{")
        tokens.string()
        for _ in range(2):
            payoffs.append(tokens.number())
            tokens.accept(",")
        tokens.expect("}")
    return np.reshape(payoffs, (-1, 2))


def _quoted(label: str) -> str:
    return '"' + label.replace("\\", "\\\\").replace('"', '\\"') + '"'
