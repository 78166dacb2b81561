"""Infers from the digits of some numbers how they were rounded."""

import numpy as np

from hetjax.numerics.arrays import Floats

_MOST_DIGITS = 13
#: The relative error of a number that shows no sign of rounding.
FULL = 1e-14


def last_place(values: Floats) -> Floats:
    """Return the worth of each number's last decimal digit: 0.01 for 2.75, and 0 for 0 or 1/3."""
    places, leading = np.zeros(values.shape), _leading_place(values)
    for digits in range(_MOST_DIGITS, 0, -1):
        place = leading * 10.0 ** (1 - digits)
        fits = abs(np.rint(values / place) * place - values) <= 4e-15 * leading
        places = np.where(fits, place, places)
    return places * (values != 0)


def rounding(tables: Floats) -> Floats:
    """Return how far each entry of `[table, entry]` may have been rounded, or else 0.

    Whole numbers count as exact. So do a few long numbers among short ones.
    """
    if (tables == np.rint(tables)).all() and abs(tables).max() <= 2**24:
        return np.zeros(tables.shape)
    with np.errstate(all="ignore"):
        places = last_place(tables)
        ways = _in_float32(tables, places), _in_float16(tables), _in_decimals(tables, places)
    return np.max(np.broadcast_arrays(*ways), axis=0)


def _in_float32(tables: Floats, places: Floats) -> Floats:
    """Detect float32: in all tables, perhaps as printed, or in one that needs that many bits."""
    single = tables.astype(np.float32)
    units = np.spacing(abs(single)).astype(float)
    if (abs(single - tables) <= 0.501 * places).all():
        return units
    is_single = (single == tables).all(1) & (tables / units % 16 != 0).any(1)
    return np.where(is_single[:, None], units, 0)


def _in_float16(tables: Floats) -> Floats | float:
    half = tables.astype(np.float16)
    units = np.spacing(abs(half)).astype(float)
    return units if (half == tables).all() and _fill(tables, units, 8) else 0


def _in_decimals(tables: Floats, places: Floats) -> Floats | float:
    """Detect a fixed number of decimals, or of significant digits."""
    given, leading = tables != 0, _leading_place(tables)
    if not 0 < (finest := places[given].min()) < 1:
        return 0
    units = np.maximum(finest, leading * (places / leading)[given].min() * given)
    return units if _fill(tables, units, 10) else 0


def _fill(values: Floats, units: Floats, base: int) -> bool:
    """Tell whether most numbers use their last digit, and it is small beside their spread."""
    distinct, first = np.unique(abs(values), return_index=True)
    coarser = distinct / (base * units.ravel()[first])
    spread = np.median(abs(np.unique(values) - np.median(values)))
    uses_last_digit = abs(coarser - np.rint(coarser)) > 0.01
    return bool(uses_last_digit.mean() > 0.5 and np.median(units) <= spread / 100)


def _leading_place(values: Floats) -> Floats:
    return 10.0 ** np.floor(np.log10(np.maximum(abs(values), 1e-290)))
