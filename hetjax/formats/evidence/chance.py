"""How likely a pattern is in an ordinary payoff matrix. Small whole numbers often show one."""

import numpy as np

from hetjax.numerics import precision
from hetjax.numerics.arrays import Floats, Integers

#: A pattern counts if chance would give it less often than this...
RARE = 1 / 100
#: ...or than this, where the labels or the table's shape point the same way.
UNUSUAL = 1 / 20

_SAMPLED = 30


def of_a_match(table: Floats) -> float:
    """Return the chance that an entry equals a given number: 1/6 among the integers -2 to 4.

    It errs high where there are few values, and is 1 for a table of zeros and ones.
    """
    values = np.unique(table[np.ix_(*map(sample, table.shape))])
    if len(values) == 1:
        return 1.0
    return float(np.fmax(np.diff(values).min() / np.ptp(values), precision.FULL))


def sample(count: int) -> Integers:
    """Return the positions near both ends of a line. More would add time, but no proof."""
    positions = np.arange(count)
    return positions[(positions < _SAMPLED) | (positions >= count - _SAMPLED)]
