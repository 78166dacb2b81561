"""Which agent a column's name or a block's title speaks of."""

import collections
import functools
import operator
import re

_SECOND = {"col", "cols", "column", "columns", "opponent"}


def words(name: str) -> list[str]:
    """Split `rowPayoff_2` into `row`, `payoff` and `2`."""
    return [x.lower() for x in re.findall(r"[A-Z]?+[a-z]++|[A-Z]++|[0-9]{1,9}+", name[:200])]


def are_swapped(first: str, second: str) -> bool | None:
    """Tell whether two names put agent 2 before agent 1; None if they do not say."""
    a, b = words(first), words(second)
    if _SECOND.isdisjoint(a) != _SECOND.isdisjoint(b):
        return _SECOND.isdisjoint(b)
    order = by_number([first, second])
    return None if order is None else order == [1, 0]


def by_number(names: list[str]) -> list[int] | None:
    """Return the order of names that differ only in a number, as `u2,u3,u1` do; else None."""
    split = list(map(words, names))
    differing = [own for own in zip(*split, strict=False) if len(set(own)) > 1]
    if len(set(map(len, split))) > 1 or len(differing) != 1:
        return None
    if len(set(numbers := differing[0])) < len(names) or not all(map(str.isdigit, numbers)):
        return None
    return sorted(range(len(names)), key=lambda i: int(numbers[i]))


def owners(actions: list[str], payoffs: list[str]) -> dict[int, int]:
    """Map each payoff that names one agent, as `pay Bo` does, to its place in `actions`."""
    agents = _own_words(actions)
    named = [[i for i, x in enumerate(agents) if x & own] for own in _own_words(payoffs)]
    return {payoff: found[0] for payoff, found in enumerate(named) if len(found) == 1}


def _own_words(names: list[str]) -> list[set[str]]:
    """Return each name's words, in any alphabet, without the words that all the names have."""
    counts = [
        collections.Counter(words(x) if x.isascii() else re.findall(r"[^\W_]++", x.casefold()))
        for x in names
    ]
    shared = functools.reduce(operator.and_, counts)
    return [set(own - shared) for own in counts]


def are_crossed(actions: list[str], payoffs: list[str]) -> bool:
    """Tell whether payoffs name the agents in the other order, as in `Ann,Bo,pay Bo,pay Ann`."""
    first, second = (set(words(name)) for name in actions)
    earlier, later = (set(words(name)) for name in payoffs)
    return bool((first - second) & (later - earlier) and (second - first) & (earlier - later))


def is_second(name: str) -> bool:
    """Tell whether a name by itself speaks of agent 2, as `u2` and `col_payoff` do."""
    own = set(words(name))
    is_numbered = "2" in own and "1" not in own and len(own) > 1
    return is_numbered or (bool(own & _SECOND) and own.isdisjoint({"row", "vs", "against"}))
