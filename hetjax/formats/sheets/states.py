"""sgamesolver's sheets: a row for each state and joint action."""

import itertools
import math
import re
import unicodedata
from typing import Any

import numpy as np

from hetjax.checks import InputError, brief
from hetjax.formats import limits
from hetjax.formats.options import Options, option
from hetjax.formats.sheets import transitions
from hetjax.formats.sheets.reading import SURE, Fit, Reading
from hetjax.formats.sheets.sheet import Row, Sheet
from hetjax.formats.sheets.transitions import Moves, Names
from hetjax.games.build import sparse_game
from hetjax.games.from_tables import markov_game
from hetjax.games.game import AnyGame
from hetjax.numerics.arrays import Floats, Integers

# Pooled labels are worth a warning once the game is this many times larger for them.
_WASTEFUL = 100


def fit(sheet: Sheet, options: Options) -> Fit | None:
    return SURE if _header(sheet) else None


def read(sheet: Sheet, options: Options) -> Reading:
    if not (header := _header(sheet)):
        raise InputError("has no header with the columns state, a_<player> and u_<player>.")
    columns = _Columns(header)
    rows = [row for row in sheet.rows if row.line > header.line]
    for row in rows:
        row.require_width(len(header.cells))
    numeric = *columns.payoffs, *columns.chances
    sheet = sheet.with_decimal_of(row.cells[i] for row in rows for i in numeric)
    deltas = [row for row in rows if row.cells[columns.state].casefold() == "delta"]
    rows = [row for row in rows if row.cells[columns.state].casefold() != "delta"]
    discount = options.discount
    if discount is None:
        discount = _discount(sheet, deltas, columns.payoffs)
    if not rows:
        raise InputError("has no rows below its header; give one for each state and joint action.")
    states = Names(rows, columns.state)
    actions = [Names(rows, i) for i in columns.actions]
    _refuse_repeats_and_holes(rows, states, actions)

    complete = transitions.Completer(len(states.labels), options.normalise)
    targets = {i: states.find(name, header, i) for i, name in columns.chances.items()}
    moves = [
        complete(row, ((to, sheet.value(row, i)) for i, to in targets.items()))
        if columns.to_state is None
        else complete(row, transitions.listed(sheet, row, columns.to_state, states))
        for row in rows
    ]
    doubts = complete.doubts()
    if len(states.labels) == 1 and not discount:  # a matrix game is played again, and does not end
        moves, doubts = [{0: 1.0}] * len(rows), []
    doubts += _lookalikes(states)
    payoffs = np.array([[sheet.number(row, i) for i in columns.payoffs] for row in rows])

    own = [_OwnActions(states, names) for names in actions]
    is_pooled = _pools(options.pool_actions, states, actions, own, moves, doubts)
    chosen: Any = actions if is_pooled else own
    game = _game(states, chosen, payoffs, moves, discount)
    by_state = None if is_pooled else [x.by_state for x in own]
    return Reading(game, doubts, "an sgamesolver table", by_state)


def _header(sheet: Sheet) -> Row | None:
    for row in sheet.rows[:20]:
        names = [cell.casefold() for cell in row.cells]
        if "state" in names and any(name.startswith(("a_", "u_")) for name in names):
            return row
    return None


class _Columns:
    def __init__(self, header: Row) -> None:
        names: dict[str, int] = {}
        for i, name in enumerate(cell.casefold() for cell in header.cells):
            if names.setdefault(name, i) != i and re.fullmatch(r"(to_)?state|[au]_.*", name):
                raise InputError(f"{header.where(i)}: {brief(name)} is there twice; drop one.")
        players = [name[2:] for name in names if name.startswith("a_")]
        if not players:
            raise InputError(f"line {header.line}: give each player a column a_<player>.")
        limits.check_players(len(players))
        if len({player.rstrip("0123456789") for player in players}) == 1:
            players.sort(key=lambda player: (len(player), player))  # p0 is agent 1 in any column
        if name := next((f"u_{x}" for x in players if f"u_{x}" not in names), ""):
            raise InputError(f"line {header.line}: the column {brief(name)} is missing; add it.")
        self.state, self.to_state = names["state"], names.get("to_state")
        self.actions, self.payoffs = ([names[f"{kind}_{x}"] for x in players] for kind in "au")
        self.chances = {i: x[4:] for i, x in enumerate(header.cells) if x[:4].casefold() == "phi_"}
        if bool(self.chances) == (self.to_state is not None):
            raise InputError(
                f"line {header.line}: give either phi_<state> columns or a to_state column."
            )


class _OwnActions:
    """One agent's actions, numbered afresh in each state."""

    def __init__(self, states: Names, actions: Names) -> None:
        count = len(actions.labels)
        pairs, which = np.unique(states.numbers * count + actions.numbers, return_inverse=True)
        starts = np.searchsorted(pairs // count, range(len(states.labels)))
        self.numbers: Integers = which - starts[states.numbers]
        self.by_state = [
            [actions.labels[a] for a in own] for own in np.split(pairs % count, starts[1:])
        ]
        names: list[set[str]] = [set() for _ in range(self.numbers.max() + 1)]
        for own in self.by_state:
            for i, label in enumerate(own):
                names[i].add(label)
        self.labels = [x.pop() if len(x) == 1 else str(i) for i, x in enumerate(names)]


def _discount(sheet: Sheet, deltas: list[Row], columns: list[int]) -> float:
    given = {sheet.value(row, column) for row in deltas for column in columns}
    if len(given) > 1:
        raise InputError(f"line {deltas[-1].line}: the discounts differ; give all agents the same.")
    return limits.require_discount(given.pop() if given else None)


def _lookalikes(states: Names) -> list[str]:
    """A slip in a state's label splits that state in two, and causes no other fault."""
    seen: dict[str, str] = {}
    for label in states.labels:
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
        if (earlier := seen.setdefault(plain, label)) != label and len(plain) > 2:
            return [
                f"{brief(earlier)} and {brief(label)} were read as two states. If they are one, "
                "spell them alike; if not, rename one."
            ]
    return []


def _refuse_repeats_and_holes(rows: list[Row], states: Names, actions: list[Names]) -> None:
    lines: list[dict[tuple[int, ...], int]] = [{} for _ in states.labels]
    plays = zip(*(names.numbers.tolist() for names in actions), strict=True)
    for row, state, play in zip(rows, states.numbers.tolist(), plays, strict=True):
        if (earlier := lines[state].setdefault(play, row.line)) != row.line:
            raise InputError(f"line {row.line} repeats line {earlier}; delete one.")
    for label, given in zip(states.labels, lines, strict=True):
        legal = (sorted(set(own)) for own in zip(*given, strict=True))
        if hole := next((x for x in itertools.product(*legal) if x not in given), None):
            missing = tuple(names.labels[a] for names, a in zip(actions, hole, strict=True))
            raise InputError(
                f"state {brief(label)} has no row for the actions {brief(missing)}; add one."
            )


def _pools(
    wanted: bool | None,
    states: Names,
    actions: list[Names],
    own: list[_OwnActions],
    moves: list[Moves],
    doubts: list[str],
) -> bool:
    """Decide whether each label is one action in all states. By default it is, if that fits."""
    if wanted is not None:
        return wanted
    pooled, apart = ([len(x.labels) for x in way] for way in (actions, own))
    if math.prod(_shape(states, pooled, moves)) > limits.MOST_ENTRIES:
        return False
    if math.prod(pooled) > _WASTEFUL * math.prod(apart):
        large, small = (" × ".join(map(str, sizes)) for sizes in (pooled, apart))
        doubts.append(
            f"the states' own action labels were pooled into {large} actions, which is slow. For "
            f"{small}, give {option('pool_actions', False)}."
        )
    return True


def _shape(states: Names, sizes: list[int], moves: list[Moves]) -> tuple[int, ...]:
    """Return the shape of the transitions. Only a game of two agents has successor lists."""
    ends = any(len(states.labels) in own for own in moves)
    count = len(states.labels) + (1 if ends else 0)
    return count, *sizes, max(map(len, moves)) if len(sizes) == 2 else count


def _game(
    states: Names, actions: list[Names], payoffs: Floats, moves: list[Moves], discount: float
) -> AnyGame:
    real, shape = len(states.labels), _shape(states, [len(x.labels) for x in actions], moves)
    limits.check_size("the transitions", *shape)
    if len(actions) > 2:
        limits.check_size("the rewards", len(actions), *shape[:-1])
    positions = [own.numbers for own in (states, *actions)]
    rewards = np.zeros((len(actions), *shape[:-1]))
    np.moveaxis(rewards, 0, -1)[tuple(positions)] = payoffs
    legal = [np.zeros((shape[0], len(own.labels)), bool) for own in actions]
    for mask, own in zip(legal, actions, strict=True):
        mask[states.numbers, own.numbers] = mask[real:, 0] = True
    common: dict[str, Any] = {
        "legal": legal,
        "start": (np.arange(shape[0]) < real) / real,
        "states": states.labels + [transitions.END] * (shape[0] - real),
        "actions": [own.labels for own in actions],
    }
    chances, rows = np.zeros(shape), zip(zip(*positions, strict=True), moves, strict=True)
    if len(actions) != 2:
        chances[real:, ..., -1] = 1
        for position, move in rows:
            chances[position][list(move)] = list(move.values())
        return markov_game(rewards, chances, discount, **common)
    successors = np.zeros(shape)
    successors[real:], chances[real:, ..., 0] = real, 1
    for position, move in rows:
        successors[position][: len(move)] = list(move)
        chances[position][: len(move)] = list(move.values())
    first, second = rewards
    return sparse_game(first, successors, chances, discount, column_rewards=second, **common)
