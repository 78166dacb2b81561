"""Swept numbers as people mean them: `np.linspace(0, 1, 11)` has 0.30000000000000004 for 0.3."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hetjax.numerics.arrays import Floats


def tidy(values: ArrayLike) -> Floats:
    """Replace each number that misses a short decimal only by rounding, in float64 or float32."""
    values = np.asarray(values, float)
    with np.errstate(all="ignore"):
        was_narrow = values == values.astype(np.float32)
        values = np.where(was_narrow, _snap(values, digits=4, within=3e-7), values)
        return _snap(values, digits=10, within=2e-15)


def _snap(values: Floats, digits: int, within: float) -> Floats:
    places = digits - 1 - np.floor(np.log10(abs(values)))
    scale = 10.0 ** abs(places)  # exact up to 1e22, so that a quotient is the decimal itself
    short = np.where(places > 0, np.round(values * scale) / scale, np.round(values / scale) * scale)
    is_near = (abs(places) <= 22) & (abs(short - values) <= within * abs(values))
    return np.where(is_near, short, values)


class TidyIndex(pd.Index):
    """Tidy labels, which `.sel` also finds by the untidy numbers that the sweep was given."""

    @classmethod
    def of(cls, labels: Floats) -> pd.Index:
        index = pd.Index(labels)
        index.__class__ = cls  # pandas' constructor picks the class by the dtype alone
        return index

    def get_loc(self, key: object) -> object:
        return super().get_loc(tidy(key).item() if isinstance(key, float | np.floating) else key)

    def get_indexer(self, target: ArrayLike, *arguments: object, **options: object) -> np.ndarray:
        numbers = np.asarray(target)
        target = tidy(numbers) if numbers.dtype.kind == "f" else target
        return super().get_indexer(target, *arguments, **options)
