"""Which agent a column's name or a block's title speaks of."""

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
    differing = [(x, y) for x, y in zip(a, b, strict=False) if x != y]
    if len(a) == len(b) and len(differing) == 1 and all(map(str.isdigit, differing[0])):
        return int(differing[0][0]) > int(differing[0][1])
    return None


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
