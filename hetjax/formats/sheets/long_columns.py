"""Which columns of a long sheet hold the actions, and which the payoffs."""

import collections
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hetjax.checks import InputError, brief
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
_REPEAT = {"run", "trial", "rep", "repeat", "repetition", "replicate", "round", "episode"}
_STATISTIC = {"mean", "avg", "average", "median", "min", "max", "total", "var"}
_REMEDY = "Delete a column that pays nobody, or call the agents' payoffs u1, u2 and so on."


class Columns(NamedTuple):
    actions: list[int]  # agent 1's first
    payoffs: list[int]
    are_named: bool  # whether the header itself says which are the actions
    pay_by_name: bool  # whether it says which are the payoffs


def candidates(names: list[str], body: list[Row], options: Options) -> Iterator[Columns]:
    """Yield the ways to read the columns, fewest agents first. Names are empty without a header."""
    start = 1 if options.row_labels else 0
    while start < min(2, len(names) - 3) and _is_index(names, body, start):
        start += 1
    words = {i: set(seats.words(names[i])) for i in range(start, len(names))}
    acting, paid = _roles(names, start)
    numeric = [i for i in words if any(cells.is_value(row.cells[i]) for row in body[:3])]
    texts = [i for i in words if i not in numeric and body[0].cells[i]]
    says_seats = [words[i] for i in acting] in _ROW_AND_COLUMN
    unpaid = [i for i in words if i not in paid]
    # In a plain matrix of small numbers, some two columns often list a grid by chance.
    is_expected = options.layout == "long" or any(words[i] & _SURELY_PAYOFF for i in paid)
    repeating = _repeating(body, unpaid) if is_expected or len(words) >= 6 else []
    for agents in range(2, max(2, len(words) // 2) + 1):
        are_named = len(acting) == agents and (bool(paid) or says_seats)
        likely = [acting if are_named else [], unpaid[:agents], [*words][:agents], texts]
        if is_expected or agents > 2:
            likely.append(repeating)
        for actions in (x for x in likely if len(x) == agents):
            payoffs = [i for i in numeric if i not in actions and not words[i] & _ASIDE]
            if len(payoffs) > agents and paid:
                payoffs = [i for i in payoffs if i in paid]
            columns = Columns(actions, payoffs, are_named and actions == acting, payoffs == paid)
            if agents == 2 and len(payoffs) in (1, 2):
                yield _two_seated(columns, names)
            elif len(payoffs) == agents and not _has_side_column([words[i] for i in actions]):
                yield _many_seated(columns, names)


def are_long(names: list[str]) -> bool:
    """Tell whether a header names a column of actions and, after its corner, one of payoffs."""
    acting, paid = _roles(names)
    surely_paid = [i for i in paid if i and _is_surely_paid(names[i])]
    return bool(acting and surely_paid) or (any(acting) and any(paid))


def refuse_lost_column(names: list[str], body: list[Row]) -> None:
    """Refuse a listing such as `a1,a2,a3,u1,u2`, whose actions and payoffs differ in number."""
    acting, paid = _roles(names)
    if len(acting) == len(paid) or max(len(acting), len(paid)) < 3 or not paid:
        return
    if seats.by_number([names[i] for i in acting]) and _repeating(body, acting) == acting:
        raise InputError(
            f"has the actions {brief([names[i] for i in acting])} and the payoffs "
            f"{brief([names[i] for i in paid])}; give each agent a column of actions and a column "
            "of payoffs."
        )


def _has_side_column(actions: list[set[str]]) -> bool:
    """Tell whether a column such as `run` or `seed` would be taken for one more agent."""
    return 0 < sum(bool(words & (_ASIDE | _REPEAT)) for words in actions) < len(actions)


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


def _two_seated(columns: Columns, names: list[str]) -> Columns:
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


def _many_seated(columns: Columns, names: list[str]) -> Columns:
    """Order the agents by their numbers, or else by column. Each gets the payoff that names it."""
    acting, paid = ([names[i] for i in own] for own in (columns.actions, columns.payoffs))
    places = range(len(acting))
    seated, order = seats.by_number(acting), seats.by_number(paid)
    owners = seats.owners(acting, paid)
    if sorted(owners.values()) == list(places):
        paying = {agent: payoff for payoff, agent in owners.items()}
        order = [paying[agent] for agent in seated or places]
    return Columns(
        [columns.actions[i] for i in seated or places],
        [columns.payoffs[i] for i in order or seated or places],
        columns.are_named or (columns.pay_by_name and order is not None),
        columns.pay_by_name,
    )


@np.errstate(over="ignore", invalid="ignore")
def judge_payoffs(actions: list[str], names: list[str], tables: Floats) -> tuple[Floats, list[str]]:
    """Return the payoffs among named tables, `[table, a1, ..., aN]`, and any doubt.

    `actions` has the names of the agents' columns.
    """
    if len(names) > 2:
        return tables, _doubts_of_many(actions, names, tables)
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


def _doubts_of_many(actions: list[str], names: list[str], tables: Floats) -> list[str]:
    owners, quantities = seats.owners(actions, names), list(map(_quantity, names))
    if seats.by_number(names) or owners == {seat: seat for seat in range(len(names))}:
        return []
    if any(payoff != agent for payoff, agent in owners.items()):
        flaw = "their names point to another order"
    elif any(x != quantities[0] for x in quantities) or (not quantities[0] and _lie_apart(tables)):
        flaw = "they seem to measure different things"
    else:
        return []
    columns = brief(names) if all(names) else f"{len(names)} columns"
    return [f"{columns} were read as the agents' payoffs in that order, but {flaw}. {_REMEDY}"]


def _lie_apart(tables: Floats) -> bool:
    """Tell whether some two tables' ranges do not meet. Tables of four numbers need a wide gap."""
    flat = tables.reshape(len(tables), -1)
    low, high = flat.min(1), flat.max(1)
    least_gap = (high - low).min() if flat.shape[1] <= 4 else 0
    return bool(low.max() - high.min() > least_gap)
