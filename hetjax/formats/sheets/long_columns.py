"""Which columns of a long sheet hold the actions, and which the payoffs."""

import collections
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hetjax.checks import brief
from hetjax.formats import limits
from hetjax.formats.options import Options
from hetjax.formats.sheets import cells, seats
from hetjax.formats.sheets.sheet import Row
from hetjax.numerics.arrays import Floats

_ACTION = {
    *("a", "action", "actions", "strategy", "policy", "move", "choice", "player", "p", "agent"),
    *("opponent", "row", "col", "column"),
}
_ROW_AND_COLUMN = [[{"row"}, {"col"}], [{"row"}, {"column"}], [{"col"}, {"row"}]]
_SURELY_PAYOFF = {"payoff", "payoffs", "reward", "rewards", "utility", "profit", "winrate"}
#: These words may also be in the name of an action.
_PAYOFF = {*_SURELY_PAYOFF, "u", "pay", "value", "score", "win", "wins", "return", "outcome"}
_ASIDE = {
    *("n", "count", "games", "matches", "episodes", "samples", "seed", "id", "index", "unnamed"),
    *("std", "sd", "se", "stderr", "error", "ci", "variance", "note", "notes", "comment"),
}
_STATISTIC = {"mean", "avg", "average", "median", "min", "max", "total", "var"}
_REMEDY = "Delete a column that pays nobody, or call the two agents' payoffs u1 and u2."


class Columns(NamedTuple):
    actions: list[int]  # agent 1's first
    payoffs: list[int]
    are_named: bool  # whether the header itself says which are the actions
    pay_by_name: bool  # whether it says which are the payoffs


def candidates(names: list[str], body: list[Row], options: Options) -> Iterator[Columns]:
    """Yield the ways to read the columns, the likeliest first. Names are empty without a header."""
    start = 1 if options.row_labels else 0
    while start < min(2, len(names) - 3) and _is_index(names, body, start):
        start += 1
    words = {i: set(seats.words(names[i])) for i in range(start, len(names))}
    acting, paid = _roles(names, start)
    numeric = [i for i in words if any(cells.is_value(row.cells[i]) for row in body[:3])]
    texts = [i for i in words if i not in numeric and body[0].cells[i]]
    says_seats = [words[i] for i in acting] in _ROW_AND_COLUMN
    are_named = len(acting) == 2 and (bool(paid) or says_seats)
    unpaid = [i for i in words if i not in paid]
    likely = [acting if are_named else [], unpaid[:2], [*words][:2], texts]
    # In a plain matrix of small numbers, some two columns often list a grid by chance.
    if options.layout == "long" or any(words[i] & _SURELY_PAYOFF for i in paid):
        likely.append(_repeating(body, unpaid))
    for actions in likely:
        payoffs = [i for i in numeric if i not in actions and not words[i] & _ASIDE]
        if len(payoffs) > 2 and paid:
            payoffs = [i for i in payoffs if i in paid]
        if len(actions) == 2 and len(payoffs) in (1, 2):
            columns = Columns(actions, payoffs, are_named and actions == acting, payoffs == paid)
            yield _seated(columns, names)


def are_long(names: list[str]) -> bool:
    """Tell whether a header names a column of actions and, after its corner, one of payoffs."""
    acting, paid = _roles(names)
    surely_paid = [i for i in paid if i and _is_surely_paid(names[i])]
    return bool(acting and surely_paid) or (any(acting) and any(paid))


def check_players(names: list[str], body: list[Row]) -> None:
    """Refuse a sheet that lists the joint actions of three or more agents, and pays each."""
    acting, paid = _roles(names)
    if len(acting) == len(paid) > 2:
        counts = [len({row.cells[i] for row in body}) for i in acting]
        if min(counts) > 1 and math.prod(counts) == len(body):
            limits.check_players(len(acting))


def _quantity(name: str) -> set[str]:
    """Return the words that say what a column of payoffs measures, whoever is paid."""
    return set(seats.words(name)) & (_PAYOFF | _STATISTIC)


def _is_plain_payoff(name: str) -> bool:
    """Tell whether a name, such as `payoff` or `mean reward`, speaks of a payoff and no agent."""
    words = set(seats.words(name)) - _STATISTIC
    return bool(words) and words <= _SURELY_PAYOFF


def _roles(names: list[str], start: int = 0) -> tuple[list[int], list[int]]:
    """Return the columns whose names speak of an action, and those that speak of a payoff."""
    words = {i: set(seats.words(names[i])) for i in range(start, len(names))}
    words = {i: own for i, own in words.items() if not own & _ASIDE}
    paid = [i for i in words if words[i] & _PAYOFF]
    return [i for i in words if words[i] & _ACTION and i not in paid], paid


def _is_surely_paid(name: str) -> bool:
    words = seats.words(name)
    return not _SURELY_PAYOFF.isdisjoint(words) or (words[0] == "u" and len(words) > 1)


def _repeating(body: list[Row], columns: list[int]) -> list[int]:
    """Return the columns that have each of several values equally often, as actions do."""
    counts = {i: collections.Counter(row.cells[i] for row in body) for i in columns}
    return [i for i, x in counts.items() if 1 < len(x) < len(body) and len(set(x.values())) == 1]


def _is_index(names: list[str], body: list[Row], column: int) -> bool:
    """Tell whether a column is an index, as pandas writes. Actions never differ in every row."""
    texts = [row.cells[column] for row in body]
    if not any(names):
        return cells.counts_up(texts) and len(body) > 3
    is_spare = len(body) > 3 or not names[column]
    is_paid = bool(set(seats.words(names[column])) & _PAYOFF)
    return is_spare and not is_paid and cells.are_numbering(texts) and len({*texts}) == len(texts)


def _seated(columns: Columns, names: list[str]) -> Columns:
    """Put agent 1 first. Payoffs whose names do not say are in the order of the actions."""
    acting, paid = ([names[i] for i in own] for own in (columns.actions, columns.payoffs))
    actions_swap = bool(seats.are_swapped(*acting))
    payoffs_swap = seats.are_swapped(*paid) if len(paid) == 2 else False
    if payoffs_swap is None:
        payoffs_swap = actions_swap != seats.are_crossed(acting, paid)
    return columns._replace(
        actions=columns.actions[:: -1 if actions_swap else 1],
        payoffs=columns.payoffs[:: -1 if payoffs_swap else 1],
    )


@np.errstate(over="ignore", invalid="ignore")
def judge_payoffs(names: list[str], tables: Floats) -> tuple[Floats, list[str]]:
    """Return the payoffs among one or two named tables, `[table, a1, a2]`, and any doubt."""
    if len(names) == 1:
        doubt = (
            f"the only payoffs, {brief(names[0])}, were read as agent 1's. If they are agent 2's, "
            "add agent 1's column; if not, call the column 'payoff'."
        )
        return tables, [doubt] if seats.is_second(names[0]) else []
    if seats.are_swapped(*names) is not None:
        return tables, []
    first, second = map(_quantity, names)
    if not first and _is_plain_payoff(names[1]):
        skipped, paid = map(brief, names)
        return tables[1:], [f"{skipped} was skipped, and {paid} read as agent 1's. {_REMEDY}"]
    if np.allclose(tables.sum(0), tables[:, 0, 0].sum()):
        is_doubtful = bool(second and not first)  # as in losses,wins
    else:
        is_doubtful = first != second or (not first and _lie_apart(tables))
    if not is_doubtful:
        return tables, []
    columns = " and ".join(map(brief, names)) if all(names) else "two columns"
    return tables, [
        f"{columns} were read as agent 1's and agent 2's payoffs, but seem to measure different "
        f"things. {_REMEDY}"
    ]


def _lie_apart(tables: Floats) -> bool:
    """Tell whether two tables' ranges do not meet. Tables of four numbers need a wide gap."""
    low, high = tables.min((1, 2)), tables.max((1, 2))
    least_gap = (high - low).min() if tables[0].size <= 4 else 0
    return bool(low.max() - high.min() > least_gap)
