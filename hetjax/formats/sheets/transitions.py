"""Where each row of an sgamesolver sheet leads, and what becomes of the chance left over."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from hetjax import checks
from hetjax.checks import InputError, brief
from hetjax.formats.options import option
from hetjax.formats.sheets.sheet import Row, Sheet
from hetjax.games.arguments import SUM_TOLERANCE
from hetjax.numerics import precision

END = "(end)"
# A label and its chance. A comma between digits is a decimal mark, unless a label starts there.
_PAIR = re.compile(r"([^:]++):\s*+([^,;:]++(?:,\d++(?=\s*+(?:[,;]|$)))?+)\s*+(?:[,;]|$)")
_SMALL_MISS = 0.049

Moves = dict[int, float]


class Names:
    """The labels in one column, in the order of their first appearance."""

    def __init__(self, rows: list[Row], column: int) -> None:
        if empty := [row for row in rows if not row.cells[column]]:
            raise InputError(f"{empty[0].where(column)}: the cell is empty; give it a label.")
        self.labels = list(dict.fromkeys(row.cells[column] for row in rows))
        self._numbers = {label: i for i, label in enumerate(self.labels)}
        self._folded = {label.casefold(): i for label, i in self._numbers.items()}
        self.numbers = np.array([self._numbers[row.cells[column]] for row in rows])

    def get(self, label: str) -> int | None:
        caseless = self._folded if len(self._folded) == len(self.labels) else {}
        return self._numbers.get(label, caseless.get(label.casefold()))

    def find(self, label: str, row: Row, column: int) -> int:
        if (number := self.get(label)) is None:
            hint = checks.suggest(label, self.labels[:100])
            raise InputError(f"{row.where(column)}: {brief(label)} is no state. {hint}")
        return number


def listed(sheet: Sheet, row: Row, column: int, states: Names) -> Iterator[tuple[int, float]]:
    """Read a `to_state` cell: a label, or labels with their chances."""
    cell = row.cells[column]
    listing, start = cell.removeprefix("{").removesuffix("}").strip(), 0
    if (state := states.get(cell)) is not None or (listing and ":" not in listing):
        yield states.find(listing.strip("'\""), row, column) if state is None else state, 1.0
        return
    while start < len(listing):
        if not (pair := _PAIR.match(listing, start)):
            raise InputError(f"{row.where(column)}: write {brief(cell)} as 'a: 0.5, b: 0.5'.")
        label, start = pair[1].strip().strip("'\""), pair.end()
        yield states.find(label, row, column), sheet.value(row, column, pair[2].strip())


class Completer:
    """Makes each row's chances sum to 1: the rest ends the game, unless it is only rounding."""

    def __init__(self, end: int, normalise: bool | None) -> None:
        self._end, self._normalise = end, normalise
        self._short: list[tuple[float, int]] = []
        self._verdicts: dict[tuple[float, ...], bool] = {}

    def __call__(self, row: Row, chances: Iterable[tuple[int, float]]) -> Moves:
        moves: Moves = {}
        for state, chance in chances:
            if state in moves or chance < 0:
                raise InputError(
                    f"line {row.line}: give each next state one probability, of at least 0."
                )
            moves[state] = chance
        moves = {state: chance for state, chance in moves.items() if chance}
        if abs(1 - (total := sum(moves.values()))) <= SUM_TOLERANCE:
            return moves
        is_rounded = self._is_rounded(tuple(moves.values()))
        if is_rounded and self._normalise:
            return {state: chance / total for state, chance in moves.items()}
        if total > 1:
            remedy = f", or {option('normalise', True)}" if is_rounded else ""
            raise InputError(
                f"line {row.line}: the probabilities sum to {total:g}; give at most 1{remedy}."
            )
        if is_rounded and self._normalise is None:
            self._short.append((total, row.line))
        return moves | {self._end: 1 - total}

    def doubts(self) -> list[str]:
        if not self._short:
            return []
        (total, line), others = min(self._short), len(self._short) - 1
        more = f", and those of {others:,} more lines nearly to 1" if others else ""
        return [
            f"the probabilities of line {line} sum to {total:g}{more}. The shortfall of "
            f"{1 - total:.3g} ends the game, and a trial then stays in {END!r}. If it is only "
            f"rounding, give {option('normalise', True)}; if it is meant, normalise=False."
        ]

    def _is_rounded(self, chances: tuple[float, ...]) -> bool:
        """Tell whether a sum misses 1 by little, or by less than its last digits can explain."""
        if (miss := abs(1 - sum(chances))) <= _SMALL_MISS or miss > 0.25:
            return miss <= _SMALL_MISS
        if chances not in self._verdicts:
            self._verdicts[chances] = miss < 0.49 * precision.last_place(np.array(chances)).sum()
        return self._verdicts[chances]
