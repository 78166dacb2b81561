"""A cursor over the words, braces and quoted strings of a Gambit or GameTracer file."""

import array
import re

import numpy as np

from hetjax.checks import InputError, brief
from hetjax.formats import text
from hetjax.numerics.arrays import Floats

# An unclosed string is one token too; failing to match it would rescan the file for each quote.
_TOKEN = re.compile(r'"(?:\\.|[^"\\])*+(?P<closed>")?|[{},]|[^\s"{},]++', re.DOTALL)


class Tokens:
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
        """Read exactly `expected` numbers, which must end the file. `highest` makes them counts."""
        numbers = array.array("d")
        while self._match and len(numbers) < expected:
            numbers.append(self.number() if highest is None else self.count(what, 0, highest))
        surplus = self._match is not None
        if found := len(numbers) + surplus + sum(1 for _ in self._matches) - expected:
            raise InputError(
                f"the {what} are miscounted: {expected:,} expected, {found + expected:,} found."
            )
        return np.array(numbers)

    def unexpected(self, wanted: str) -> InputError:
        if not self._match:
            return InputError(f"the file ends where it should have {wanted}.")
        start = self._match.start()
        line, column = (
            self._source.count("\n", 0, start) + 1,
            start - self._source.rfind("\n", 0, start),
        )
        return InputError(
            f"line {line}, column {column}: found {brief(self.peek())}, not {wanted}."
        )
