"""pandas DataFrames, read as the sheets that they print as."""

import dataclasses
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from hetjax.checks import InputError
from hetjax.formats import limits
from hetjax.formats.options import Options
from hetjax.formats.sheets import cells
from hetjax.formats.sheets.sheet import Row, Sheet, trimmed


def read(frame: pd.DataFrame, options: Options) -> tuple[Sheet, Options]:
    """Return the sheet, and the options with `header` and `row_labels` as the frame implies."""
    if frame.columns.nlevels > 1:
        raise InputError("has several levels of columns; keep one, or stack the others.")
    limits.check_size("the frame", len(frame), frame.shape[1] // 2)
    mark, index = options.decimal or ".", frame.index
    has_header, has_index = not _is_default(frame.columns), not _is_default(index)
    labels = [index.get_level_values(i) for i in range(index.nlevels)] if has_index else []
    series = [*labels, *(own for _, own in frame.items())]
    columns = [[_text(x, mark) for x in own.tolist()] for own in series]
    lines = [list(line) for line in zip(*columns, strict=True)]
    if has_header:
        names = [_text(x, mark) for x in (*(own.name for own in labels), *frame.columns)]
        # pandas calls a column that had no name "Unnamed: 0".
        lines.insert(0, [re.sub(r"^Unnamed: \d+$", "", name) for name in names])
    is_numeric = all(dtype.kind in "iuf" for dtype in frame.dtypes)
    known: dict[str, Any] = {
        "header": has_header or (False if is_numeric else None),
        "row_labels": (index.nlevels == 1 and index.is_unique and has_index) or None,
    }
    if is_numeric and not has_index and not (has_header and not lines[0][0]):
        known["row_labels"] = False
    unsaid = {name: x for name, x in known.items() if getattr(options, name) is None}
    is_fractional = any(isinstance(x, float) and x % 1 > 0 for x in frame.to_numpy(object).flat)
    rows = trimmed(Row(number, line) for number, line in enumerate(lines, 1))
    sheet = Sheet(rows, mark if is_fractional else options.decimal)
    return sheet, dataclasses.replace(options, **unsaid)


def _is_default(labels: pd.Index) -> bool:
    return labels.name is None and labels.equals(pd.RangeIndex(len(labels)))


def _text(value: object, mark: str) -> str:
    if isinstance(value, tuple | list | np.ndarray) and np.shape(value)[:1] == (2,):
        return f"({_text(value[0], mark)}, {_text(value[1], mark)})"
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating):
        return cells.spelt(float(value), mark)
    return unicodedata.normalize("NFC", str(value)).strip()
