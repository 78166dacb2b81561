"""Whether the columns of numbers in a long table are the agents' payoffs, or something else."""

import numpy as np

from hetjax.checks import brief
from hetjax.formats.sheets import long_columns, seats
from hetjax.numerics.arrays import Floats

_REMEDY = "Delete a column that pays nobody, or call the two agents' payoffs u1 and u2."


@np.errstate(over="ignore", invalid="ignore")
def judge(names: list[str], tables: Floats) -> tuple[Floats, list[str]]:
    """Return the payoffs among one or two named tables, `[table, a1, a2]`, and any doubt."""
    if len(names) == 1:
        return tables, _doubts_of_one(names[0])
    if seats.are_swapped(*names) is not None:
        return tables, []
    first, second = map(long_columns.quantity, names)
    if not first and long_columns.is_plain_payoff(names[1]):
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


def _doubts_of_one(name: str) -> list[str]:
    if not seats.is_second(name):
        return []
    return [
        f"the only payoffs, {brief(name)}, were read as agent 1's. If they are agent 2's, add "
        "agent 1's column; if not, call the column 'payoff'."
    ]


def _lie_apart(tables: Floats) -> bool:
    """Tell whether two tables' ranges do not meet. Those of four numbers must lie far apart."""
    low, high = tables.min((1, 2)), tables.max((1, 2))
    least_gap = (high - low).min() if tables[0].size <= 4 else 0
    return bool(low.max() - high.min() > least_gap)
