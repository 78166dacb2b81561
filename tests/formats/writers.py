"""Games written out in each layout, and rows of cells saved in each kind of source."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd


def labelled(cells, names):
    if not names:
        return [list(row) for row in cells]
    return [[None, *names[1]], *([name, *row] for name, row in zip(names[0], cells, strict=True))]


def as_matrix(first, second, names, rng):
    return labelled(first.tolist(), names)


def as_pairs(first, second, names, rng):
    style = rng.choice(["({}, {})", "[{},{}]", "{}, {}", "({};{})", "{},{}"])
    pairs = np.stack([first, second], -1).tolist()
    return labelled([[style.format(*pair) for pair in row] for row in pairs], names)


def as_blocks(first, second, names, rng):
    size = [list(first.shape), []] if rng.integers(2) else []
    return [*size, *labelled(first.tolist(), names), [], *labelled(second.tolist(), names)]


def as_long(first, second, names, rng):
    actions = names or [range(1, size + 1) for size in first.shape]
    rows = [
        [actions[0][a], actions[1][b], first[a, b].item(), second[a, b].item()]
        for a, b in rng.permutation(list(np.ndindex(first.shape)))
    ]
    header = [["row", "col", "u1", "u2"], ["Ann", "Bo", "gain", "loss"]][rng.integers(2)]
    if rng.integers(2):
        return [[None, *header], *([i, *row] for i, row in enumerate(rows))]
    return [header, *rows]


def as_win_rates(first, second, names, rng):
    cells, blank = first.tolist(), [None, "-"][rng.integers(2)]
    for i, row in enumerate(cells):
        row[i] = blank
    return labelled(cells, names)


def as_states(first, second, names, rng):
    _, *rows = as_long(first, second, names, rng)
    header = ["state", "a_p0", "a_p1", "u_p0", "u_p1", "to_state"]
    return [header, ["delta", None, None, 0, 0, None], *(["s", *row[-4:], "s"] for row in rows)]


def as_text(rows, separator=","):
    file = io.StringIO()
    csv.writer(file, delimiter=separator).writerows(rows)
    return file.getvalue()


def as_workbook(percent=False, **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in (cell for row in sheet.iter_rows() for cell in row if percent):
            cell.number_format = "0.0%"
    book.save(file)
    return file.getvalue()


def as_frame(rows):
    width = max(map(len, rows))
    return pd.DataFrame([row + [None] * (width - len(row)) for row in rows], dtype=object)
