"""Which columns of a long table hold the actions, and which the payoffs."""

from collections.abc import Iterator
from typing import NamedTuple

from hetjax.formats.tables import cells, seats
from hetjax.formats.tables.sheet import Row

_ACTION = {
    *("a", "action", "actions", "strategy", "policy", "move", "choice", "player", "p", "agent"),
    *("opponent", "row", "col", "column"),
}
_ROW_AND_COLUMN = [[{"row"}, {"col"}], [{"row"}, {"column"}], [{"col"}, {"row"}]]
_PAYOFF = {
    *("u", "payoff", "payoffs", "pay", "reward", "rewards", "utility", "value", "profit", "score"),
    *("win", "wins", "winrate", "return", "outcome"),
}
_ASIDE = {
    *("n", "count", "games", "matches", "episodes", "samples", "seed", "id", "index", "unnamed"),
    *("std", "sd", "se", "stderr", "error", "ci", "variance", "note", "notes", "comment"),
}


class Columns(NamedTuple):
    actions: list[int]  # agent 1's first
    payoffs: list[int]
    are_named: bool  # whether the header itself says which are the actions
    pay_by_name: bool  # and the payoffs


def candidates(names: list[str], body: list[Row], is_indexed: bool) -> Iterator[Columns]:
    """Yield the ways to read the columns, the likeliest first. Names are empty without a header."""
    start = int(is_indexed)
    while start < min(2, len(names) - 3) and _is_index(names, body, start):
        start += 1
    words = {i: set(seats.words(names[i])) for i in range(start, len(names))}
    paid = [i for i in words if words[i] & _PAYOFF and not words[i] & _ASIDE]
    acting = [i for i in words if words[i] & _ACTION and i not in paid and not words[i] & _ASIDE]
    numeric = [i for i in words if any(cells.is_value(row.cells[i]) for row in body[:3])]
    texts = [i for i in words if i not in numeric and body[0].cells[i]]
    says_seats = [words[i] for i in acting] in _ROW_AND_COLUMN
    are_named = len(acting) == 2 and (bool(paid) or says_seats)
    for actions in (
        acting * are_named,
        [i for i in words if i not in paid][:2],
        [*words][:2],
        texts,
    ):
        payoffs = [i for i in numeric if i not in actions and not words[i] & _ASIDE]
        if len(payoffs) > 2 and paid:
            payoffs = [i for i in payoffs if i in paid]
        if len(actions) == 2 and len(payoffs) in (1, 2):
            columns = Columns(actions, payoffs, are_named and actions == acting, payoffs == paid)
            yield _seated(columns, names)


def _is_index(names: list[str], body: list[Row], column: int) -> bool:
    """No action can differ in every row, as pandas' index does."""
    texts = [row.cells[column] for row in body]
    if not any(names):
        return cells.counts_up(texts) and len(body) > 3
    is_spare = len(body) > 3 or not names[column]
    is_paid = bool(set(seats.words(names[column])) & _PAYOFF)
    return (
        is_spare and not is_paid and all(map(str.isdecimal, texts)) and len({*texts}) == len(texts)
    )


def _seated(columns: Columns, names: list[str]) -> Columns:
    """Put agent 1 first. Payoffs whose names do not say are in the order of the actions."""
    actions_swap = bool(seats.are_swapped(*(names[i] for i in columns.actions)))
    payoffs_swap = None
    if len(columns.payoffs) == 2:
        payoffs_swap = seats.are_swapped(*(names[i] for i in columns.payoffs))
    payoffs_swap = actions_swap if payoffs_swap is None else payoffs_swap
    return columns._replace(
        actions=columns.actions[:: -1 if actions_swap else 1],
        payoffs=columns.payoffs[:: -1 if payoffs_swap else 1],
    )
