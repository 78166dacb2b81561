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
