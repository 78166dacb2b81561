"""Signs that a matrix is really a list: the columns of a long sheet, or pairs of payoffs."""

import collections
import itertools
import math

import numpy as np

from hetjax.checks import brief
from hetjax.formats.evidence import chance
from hetjax.formats.options import option
from hetjax.formats.sheets import cells
from hetjax.formats.sheets.cells import Labels
from hetjax.numerics.arrays import Floats, Integers

_MOST_COLUMNS = 32  # that are tried as actions
_LONG = (
    "as in a table with a row for each joint action. Such a table needs just one row for each "
    f"joint action, a column for each agent's action, and {option('layout', 'long')}."
)


def find(table: Floats, actions: tuple[Labels, Labels], is_settled: bool) -> str | None:
    """Describe the first sign found. `is_settled` means that the user gave `row_labels`."""
    match = chance.of_a_match(table)
    return (
        _repeated_labels(actions[0])
        or _grid(table)
        or _repeated_actions(table, match)
        or (None if is_settled else _corner(actions) or _index(table, match))
        or _pairs(table, match)
    )


def _repeated_labels(row_labels: Labels) -> str | None:
    if len(set(row_labels)) == len(row_labels):
        return None
    label, count = collections.Counter(row_labels).most_common(1)[0]
    return f"{count} rows are called {brief(label)}, {_LONG}"


def _corner(actions: tuple[Labels, Labels]) -> str | None:
    """Find a header such as `price,10,20`, whose first name heads labels that are numbers."""
    rows, columns = actions
    if len(columns) < 3 or cells.is_value(columns[0]) or not cells.counts_up(list(rows), 0):
        return None
    if not all(map(cells.is_value, columns[1:])):
        return None
    return (
        f"the column {brief(columns[0])} was read as payoffs, though the other labels are numbers. "
        f"If it is labels, give {option('row_labels', True)}."
    )


class _Column:
    """A column as a list of actions."""

    def __init__(self, table: Floats, number: int) -> None:
        self.number = number
        self.values, self.actions, counts = np.unique(
            table[:, number], return_inverse=True, return_counts=True
        )
        self.count = len(self.values)
        self.may_be_actions = 1 < self.count < len(table) and counts.max() <= 2 * len(table) / 3


def _grid(table: Floats) -> str | None:
    """Find two columns that list most pairs of their values, once each or several times."""
    table = table[:, :_MOST_COLUMNS]
    if table.shape[1] < 3:
        return None
    columns = [_Column(table, number) for number in range(table.shape[1])]
    for first, second in itertools.combinations([x for x in columns if x.may_be_actions], 2):
        # The further from the left, the more pairs of columns could have fitted instead.
        tries = (first.number + 1) * second.number
        if _log_chance_of_grid(table, first, second) + math.log(tries) < math.log(chance.RARE / 10):
            return (
                f"columns {first.number + 1} and {second.number + 1} of the payoffs list a grid, "
                f"{_LONG}"
            )
    return None


def _log_chance_of_grid(table: Floats, first: _Column, second: _Column) -> float:
    size = first.count * second.count
    if size > 2.5 * len(table):
        return 0.0
    positions = first.actions * second.count + second.actions
    counts = np.unique(positions, return_counts=True)[1]
    # Two columns that rise together fill only a staircase of the grid.
    if len(counts) < max(0.4 * size, first.count + second.count):
        return 0.0
    # Payoffs would seldom keep to so few values, unless the other columns keep to them too.
    others = np.delete(table[chance.sample(len(table))], [first.number, second.number], 1)
    log_chance = 0.0
    for column in (first, second):
        share = (np.isin(others, column.values).sum() + 1) / (others.size + 1)
        log_chance += (len(table) - column.count) * math.log(min(2 * share, 1))
    if _is_sorted(positions) or _is_sorted(second.actions * first.count + first.actions):
        return log_chance - _log_orders(counts)
    if not np.ptp(counts):  # each pair is there equally often
        return log_chance + _log_orders(counts) - len(table) * math.log(size)
    return log_chance


def _log_orders(counts: Integers) -> float:
    """Return the log of the number of orders of a list that has each value `count` times."""
    return math.lgamma(counts.sum() + 1) - sum(math.lgamma(count + 1) for count in counts)


def _is_sorted(positions: Integers) -> bool:
    return bool((np.diff(positions) >= 0).all())


def _repeated_actions(table: Floats, match: float) -> str | None:
    """Find a first column that has a few values equally often, as 0, 0, 1, 1 or 5, 9, 5, 9."""
    column = _Column(table, 0)
    counts = np.bincount(column.actions)
    if table.shape[1] < 2 or not column.may_be_actions or np.ptp(counts):
        return None
    is_counted = column.values[0] in (0, 1) and (np.diff(column.values) == 1).all()
    # If the values count up, each entry is a coincidence. Otherwise only the repeats are.
    log_chance = (len(table) - (0 if is_counted else column.count)) * math.log(match)
    is_cyclic = (column.actions[column.count :] == column.actions[: -column.count]).all()
    if not is_cyclic and not _is_sorted(column.actions):
        log_chance += _log_orders(counts)
    if log_chance > math.log(chance.RARE / 3):
        return None
    return f"the first column of the payoffs repeats the numbers of {column.count} actions, {_LONG}"


def _index(table: Floats, match: float) -> str | None:
    """Find a first column that counts the rows."""
    if min(table.shape) < 2 or len(table) < 3 or match ** len(table) > chance.RARE:
        return None
    if table[0, 0] not in (0, 1) or (np.diff(table[:, 0]) != 1).any():
        return None
    # Where payoffs follow a formula, the next column also rises in even steps.
    steps = np.diff(table[:, 1])
    if (steps == np.median(steps)).mean() > 0.7:
        return None
    return (
        "the first column of the payoffs counts the rows. If it is labels, give "
        f"{option('row_labels', True)}; if it is a rank, delete it."
    )


def _pairs(table: Floats, match: float) -> str | None:
    """Find two halves of a table that add up to a constant, as two agents' payoffs may."""
    for noun, lines in (("columns", table.T), ("rows", table)):
        half = len(lines) // 2
        if len(lines) % 2 or min(half, lines.shape[1]) < 2:
            continue
        for first, second, which in (
            (lines[::2], lines[1::2], f"every two {noun}"),
            (lines[:half], lines[half:], f"the two halves of the {noun}"),
        ):
            sums = first + second
            is_constant = np.ptp(sums) <= 1e-9 * abs(table).max()
            if is_constant and match ** (sums.size - 1) < chance.RARE:
                return (
                    f"{which} add up to {sums[0, 0]:g}, as two agents' payoffs may. If half of "
                    "the numbers are agent 2's, delete those."
                )
    return None
