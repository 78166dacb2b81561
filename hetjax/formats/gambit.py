"""Gambit's `.nfg`, and the `.gam` of GameTracer and QuantEcon. Agent 1's action changes fastest."""

import array
import math
import re
from collections.abc import Iterable

import numpy as np

from hetjax.checks import InputError, brief
from hetjax.formats import limits, text
from hetjax.games.from_tables import normal_form_game
from hetjax.games.game import AnyGame, Labels
from hetjax.numerics.arrays import Floats

# An unclosed string is one token too; failing to match it would rescan the file for each quote.
_TOKEN = re.compile(r'"(?:\\.|[^"\\])*+(?P<closed>")?|[{},]|[^\s"{},]++', re.DOTALL)


class _Tokens:
    """A cursor over the words, braces and quoted strings of a file."""

    def __init__(self, source: str) -> None:
        self._source, self._matches = source, _TOKEN.finditer(source)
        self._match = next(self._matches, None)

    def peek(self) -> str:
        """Return the next token, or "" at the end."""
        return self._match[0] if self._match else ""

    def take(self) -> str:
        token, self._match = self.peek(), next(self._matches, None)
        return token

    def accept(self, *options: str) -> bool:
        """Take the next token if it is one of `options`, in any letter case."""
        return self.peek().upper() in options and bool(self.take())

    def expect(self, *options: str) -> None:
        if not self.accept(*options):
            raise self.unexpected(" or ".join(map(repr, options)))

    def at_string(self) -> bool:
        return bool(self._match and self._match["closed"])

    def string(self) -> str:
        if not self.at_string():
            raise self.unexpected("text in double quotes")
        return re.sub(r'\\(["\\])', r"\1", self.take()[1:-1])

    def number(self) -> float:
        if (value := text.to_number(self.peek())) is None:
            raise self.unexpected("a finite number, such as 3, -0.25, 1e-3 or 1/3")
        self.take()
        return value

    def count(self, what: str, low: int, high: int) -> int:
        value = text.to_number(self.peek())
        if value is None or not value.is_integer() or not low <= value <= high:
            raise self.unexpected(f"{what}, a whole number from {low} to {high:,}")
        self.take()
        return int(value)

    def rest(self, expected: int, what: str, highest: int | None = None) -> Floats:
        """Read all that is left: `expected` numbers, whole and at most `highest` if given."""
        numbers = array.array("d")
        while self._match and len(numbers) < expected:
            numbers.append(self.number() if highest is None else self.count(what, 0, highest))
        surplus = 1 + sum(1 for _ in self._matches) if self._match else 0
        if (found := len(numbers) + surplus) != expected:
            raise InputError(f"the {what} are miscounted: {expected:,} expected, {found:,} found.")
        return np.array(numbers)

    def unexpected(self, wanted: str) -> InputError:
        if not self._match:
            return InputError(f"the file ends where it should have {wanted}.")
        start = self._match.start()
        line = self._source.count("\n", 0, start) + 1
        column = start - self._source.rfind("\n", 0, start)
        where = f"line {line}, column {column}"
        return InputError(f"{where}: found {brief(self.peek())}, not {wanted}.")


def read_nfg(source: str) -> AnyGame:
    tokens = _Tokens(source)
    tokens.expect("NFG")
    tokens.expect("1")
    tokens.expect("R", "D")
    title = tokens.string()
    limits.check_players(players := len(_names(tokens)))
    tokens.expect("{")
    actions = [_names(tokens) for _ in range(players)] if tokens.peek() == "{" else None
    counts = list(map(len, actions)) if actions else _action_counts(tokens, players)
    tokens.expect("}")
    limits.check_payoffs(*counts)
    if tokens.at_string():
        tokens.string()  # a comment
    plays = math.prod(counts)
    if tokens.accept("{"):
        outcomes = _outcomes(tokens, players)
        payoffs = outcomes[tokens.rest(plays, "outcomes", len(outcomes) - 1).astype(int)]
    else:
        payoffs = tokens.rest(players * plays, "payoffs")
    by_agent = payoffs.reshape(*counts[::-1], players).T
    return normal_form_game(by_agent, actions=actions, name=title or None)


def read_gam(source: str) -> AnyGame:
    tokens = _Tokens(source)
    limits.check_players(players := tokens.count("the number of players", 1, limits.MOST_ENTRIES))
    counts = _action_counts(tokens, players)
    limits.check_payoffs(*counts)
    blocks = tokens.rest(players * math.prod(counts), "payoffs").reshape(players, *counts[::-1])
    return normal_form_game(np.moveaxis(blocks.T, -1, 0))


def write_nfg(payoffs: Floats, labels: Labels) -> str:
    """Return the text of `payoffs[agent, a1, ..., aN]`. Agent 1's action varies along a line."""
    players = _listed(f"Agent {seat + 1}" for seat in range(len(payoffs)))
    strategies = map(_listed, labels.actions) if labels.actions else map(str, payoffs.shape[1:])
    lines = payoffs.T.reshape(-1, len(payoffs) * payoffs.shape[1])
    # Gambit refuses a plus sign, even in an exponent.
    body = "\n".join(" ".join(map(repr, line)) for line in lines.tolist()).replace("+", "")
    title = _quoted(labels.name or "")
    return f"NFG 1 R {title} {players} {{ {' '.join(strategies)} }}\n\n{body}\n"


def _action_counts(tokens: _Tokens, players: int) -> list[int]:
    return [tokens.count("a number of actions", 1, limits.MOST_ENTRIES) for _ in range(players)]


def _names(tokens: _Tokens) -> list[str]:
    tokens.expect("{")
    names = [tokens.string()]
    while not tokens.accept("}"):
        names.append(tokens.string())
        limits.check_size("a list of names", len(names))
    return names


def _outcomes(tokens: _Tokens, players: int) -> Floats:
    """Return the payoffs of each outcome, `[outcome, agent]`. Outcome 0 pays nothing."""
    payoffs = array.array("d", [0] * players)
    while not tokens.accept("}"):
        tokens.expect("{")
        tokens.string()
        for _ in range(players):
            payoffs.append(tokens.number())
            tokens.accept(",")
        tokens.expect("}")
    return np.reshape(payoffs, (-1, players))


def _listed(labels: Iterable[str]) -> str:
    return f"{{ {' '.join(map(_quoted, labels))} }}"


def _quoted(label: str) -> str:
    """A lone backslash, as in a LaTeX label, is not escaped, since Gambit would keep the escape."""
    return '"' + re.sub(r'"|\\(?=["\\]|\Z)', r"\\\g<0>", label) + '"'
