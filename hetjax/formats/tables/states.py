"""sgamesolver's tables: a row for each state and pair of actions."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from hetjax import checks
from hetjax.checks import InputError, brief
from hetjax.formats import limits
from hetjax.formats.tables.sheet import Row, Sheet
from hetjax.games.build import SUM_TOLERANCE, sparse_game
from hetjax.games.game import Game

_END = "(end)"
# A label and its chance. A comma between digits is a decimal mark, unless a label starts there.
_PAIR = re.compile(r"([^:]++):\s*+([^,;:]++(?:,\d++(?=\s*+(?:[,;]|$)))?+)\s*+(?:[,;]|$)")

Moves = dict[int, float]


def header_of(sheet: Sheet) -> Row | None:
    """Return the row that names the columns, if the sheet is such a table."""
    for row in sheet.rows[:20]:
        names = [cell.casefold() for cell in row.cells]
        if "state" in names and any(name.startswith(("a_", "u_")) for name in names):
            return row
    return None


def read(sheet: Sheet, header: Row, discount: float | None) -> Game:
    columns = _Columns(sheet, header)
    rows = [row for row in sheet.rows if row.line > header.line]
    for row in rows:
        sheet.require_width(row, len(header.cells))
    sheet.settle_decimal_mark(
        row.cells[i] for row in rows for i in (*columns.payoffs, *columns.chances)
    )
    deltas = [row for row in rows if row.cells[columns.state].casefold() == "delta"]
    rows = [row for row in rows if row.cells[columns.state].casefold() != "delta"]
    if discount is None:
        discount = _discount(sheet, deltas, columns.payoffs)
    states, *actions = (_Names(sheet, rows, i) for i in (columns.state, *columns.actions))

    entries: dict[tuple[int, ...], tuple[Row, Moves]] = {}
    targets = {i: states.find(name, header, i) for i, name in columns.chances.items()}
    for row in rows:
        place = tuple(names.numbers[row.cells[names.column]] for names in (states, *actions))
        if place in entries:
            raise InputError(f"line {row.line} repeats line {entries[place][0].line}; delete one.")
        entries[place] = row, _moves(sheet, row, states, targets, columns.to_state)
    return _game(
        sheet,
        entries,
        states.labels,
        (actions[0].labels, actions[1].labels),
        columns.payoffs,
        discount,
    )


class _Columns:
    def __init__(self, sheet: Sheet, header: Row) -> None:
        names: dict[str, int] = {}
        for i, name in enumerate(cell.casefold() for cell in header.cells):
            if names.setdefault(name, i) != i and re.fullmatch(r"(to_)?state|[au]_.*", name):
                raise InputError(
                    f"{sheet.place(header, i)}: {brief(name)} is there twice; drop one."
                )
        players = [name[2:] for name in names if name.startswith("a_")]
        limits.check_players(len(players))
        if len({player.rstrip("0123456789") for player in players}) == 1:
            players.sort(key=lambda player: (len(player), player))  # p0 is agent 1 in any column
        for name in (f"u_{player}" for player in players if f"u_{player}" not in names):
            raise InputError(f"line {header.line}: the column {brief(name)} is missing; add it.")
        self.state, self.to_state = names["state"], names.get("to_state")
        self.actions, self.payoffs = ([names[f"{kind}_{x}"] for x in players] for kind in "au")
        self.chances = {i: x[4:] for i, x in enumerate(header.cells) if x[:4].casefold() == "phi_"}
        if bool(self.chances) == (self.to_state is not None):
            raise InputError(
                f"line {header.line}: give either phi_<state> columns or a to_state column."
            )


class _Names:
    """The labels in one column, in the order of their first appearance."""

    def __init__(self, sheet: Sheet, rows: list[Row], column: int) -> None:
        for row in (row for row in rows if not row.cells[column]):
            raise InputError(f"{sheet.place(row, column)}: the cell is empty; give it a label.")
        self.sheet, self.column = sheet, column
        self.labels = list(dict.fromkeys(row.cells[column] for row in rows))
        self.numbers = {label: i for i, label in enumerate(self.labels)}
        self._folded = {label.casefold(): i for label, i in self.numbers.items()}

    def get(self, label: str) -> int | None:
        caseless = self._folded if len(self._folded) == len(self.labels) else {}
        return self.numbers.get(label, caseless.get(label.casefold()))

    def find(self, label: str, row: Row, column: int) -> int:
        if (number := self.get(label)) is None:
            hint = checks.suggest(label, self.labels[:100])
            raise InputError(f"{self.sheet.place(row, column)}: {brief(label)} is no state. {hint}")
        return number


def _discount(sheet: Sheet, deltas: list[Row], columns: list[int]) -> float:
    given = {sheet.number(row, column) for row in deltas for column in columns}
    if len(given) > 1:
        raise InputError(
            f"line {deltas[-1].line}: the discounts differ; give both agents the same."
        )
    return limits.require_discount(given.pop() if given else None)


def _moves(
    sheet: Sheet, row: Row, states: _Names, targets: dict[int, int], to_state: int | None
) -> Moves:
    pairs: Iterable[tuple[int, float]] = ((to, sheet.number(row, i)) for i, to in targets.items())
    if to_state is not None:
        pairs = _listed(sheet, row, to_state, states)
    moves: Moves = {}
    for state, chance in pairs:
        if state in moves or chance < 0:
            raise InputError(
                f"line {row.line}: give each next state one probability, of at least 0."
            )
        moves[state] = chance
    if (total := sum(moves.values())) > 1 + SUM_TOLERANCE:
        raise InputError(f"line {row.line}: the probabilities sum to {total:g}; give at most 1.")
    if total < 1 - SUM_TOLERANCE:
        moves[len(states.labels)] = 1 - total
    return {state: chance for state, chance in moves.items() if chance}


def _listed(sheet: Sheet, row: Row, column: int, states: _Names) -> Iterable[tuple[int, float]]:
    cell = row.cells[column]
    listing, start = cell.removeprefix("{").removesuffix("}").strip(), 0
    if (state := states.get(cell)) is not None or (listing and ":" not in listing):
        yield states.find(listing.strip("'\""), row, column) if state is None else state, 1.0
        return
    while start < len(listing):
        if not (pair := _PAIR.match(listing, start)):
            raise InputError(
                f"{sheet.place(row, column)}: write {brief(cell)} as 'a: 0.5, b: 0.5'."
            )
        label, start = pair[1].strip().strip("'\""), pair.end()
        yield states.find(label, row, column), sheet.number(row, column, pair[2].strip())


def _game(
    sheet: Sheet,
    entries: dict[tuple[int, ...], tuple[Row, Moves]],
    states: list[str],
    actions: tuple[list[str], list[str]],
    payoffs: list[int],
    discount: float,
) -> Game:
    if not entries:
        raise InputError(
            "has no rows below its header; give one for each state and pair of actions."
        )
    real = len(states)
    repeated = real == 1 and not discount  # a matrix game is played again, and does not end
    ends = not repeated and any(real in moves for _, moves in entries.values())
    shape = real + ends, len(actions[0]), len(actions[1])
    width = max(len(moves) for _, moves in entries.values())
    limits.check_size("the transitions", *shape, width)
    rewards, given = np.zeros((2, *shape)), np.zeros(shape, bool)
    successors, chances = np.zeros((2, *shape, width))
    given[real:, 0, 0], successors[real:], chances[real:, ..., 0] = True, real, 1
    for place, (row, moves) in entries.items():
        rewards.transpose(1, 2, 3, 0)[place], given[place] = (
            [sheet.number(row, i) for i in payoffs],
            True,
        )
        moves = {0: 1.0} if repeated else moves
        successors[place][: len(moves)], chances[place][: len(moves)] = (
            list(moves),
            list(moves.values()),
        )
    legal: Any = given.any(2), given.any(1)
    for s, a, b in np.argwhere(legal[0][:, :, None] & legal[1][:, None] & ~given)[:1]:
        pair = actions[0][a], actions[1][b]
        raise InputError(
            f"state {brief(states[s])} has no row for the actions {brief(pair)}; add one."
        )
    return sparse_game(
        rewards[0],
        successors,
        chances,
        discount,
        column_rewards=rewards[1],
        legal=legal,
        start=(np.arange(real + ends) < real) / real,
        states=states + [_END] * ends,
        actions=actions,
    )
