"""A known game in every layout, with what people add to it, reads rightly or is flagged."""

import itertools
import warnings

import numpy as np
import pytest

from hetjax.checks import InputError
from tests.formats import writers
from tests.formats.test_layouts import in_order_of_labels, tables

ROWS, COLUMNS = ["ash", "birch", "elm", "oak"], ["gold", "mauve", "red", "teal"]
STATISTICS = [np.sum, np.mean, np.min, np.max]
MARGIN_NAMES = ["Total", "avg", "Row min", "Summe", "yhteensä", "zz"]
LONG_HEADERS = [("row", "col", "payoff"), ("Ann", "Bo", "reward"), ("i", "j", "x"), None]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def with_margins(table, names, rng):
    """Add a column that sums up each row, or such a row, both or neither; first or last."""
    statistic, label, names = pick(rng, STATISTICS), pick(rng, MARGIN_NAMES), list(names)
    for axis in pick(rng, [[], [0], [1], [0, 1]]):
        margin = statistic(table, axis - 2, keepdims=True).round(2)
        order = pick(rng, [1, 1, -1])
        table = np.concatenate([table, margin][::order], axis - 2)
        names[axis] = list(itertools.chain(*[names[axis], [label]][::order]))
    return table, names


def in_a_wide_layout(writer, is_zero_sum):
    def write(first, second, rng):
        second = -first if is_zero_sum else second
        names = ROWS[: len(first)], COLUMNS[: first.shape[1]]
        both, names = with_margins(np.stack([first, second]), names, rng)
        return writer(*both, names, rng), first, second

    return write


def in_a_tournament(first, second, rng):
    """Write wins of 40 matches, with some filler for self-play, and perhaps margins."""
    wins = 20 + np.triu(first[:3, :3], 1) - np.triu(first[:3, :3], 1).T
    filler, names = pick(rng, [0, 20, -1]), (ROWS[:3], ROWS[:3])
    table = np.where(np.eye(3), filler, wins)
    if rng.integers(2):
        table, names = with_margins(table, names, rng)
    return writers.as_matrix(table, None, names, rng), wins, -wins


def in_a_long_table(first, second, rng):
    """Write a long table with side columns, and perhaps repeats, holes or a column too few."""
    header, is_named, fault = pick(rng, LONG_HEADERS), rng.integers(2), rng.integers(5)
    actions = (ROWS, COLUMNS) if is_named else (range(4), range(4))
    columns = [[actions[seat][x[seat]] for x in np.ndindex(first.shape)] for seat in (0, 1)]
    columns.append(first.ravel().tolist())
    names = list(header or "   ")
    for side in ["seconds", "strategy cost", "load"][: rng.integers(4)]:
        place = rng.integers(len(columns) + 1)
        columns.insert(place, rng.uniform(50, 90, first.size).round(1).tolist())
        names.insert(place, side)
    rows = [list(row) for row in zip(*columns, strict=True)]
    if fault == 1:
        rows, names = [[*row, run] for run in (1, 2) for row in rows], [*names, "run"]
    if fault == 2:
        del rows[rng.integers(len(rows))]
    if fault == 3 and len(names) == 3:
        rows, names = [row[::2] for row in rows], names[::2]
    rows = [rows[i] for i in rng.permutation(len(rows))] if rng.integers(2) else rows
    return [names, *rows] if header else rows, first, -first


WRITERS = {
    "matrix": in_a_wide_layout(writers.as_matrix, is_zero_sum=True),
    "pairs": in_a_wide_layout(writers.as_pairs, is_zero_sum=False),
    "blocks": in_a_wide_layout(writers.as_blocks, is_zero_sum=False),
    "win_rates": in_a_tournament,
    "long with margins": in_a_wide_layout(writers.as_long, is_zero_sum=False),
    "long with side columns": in_a_long_table,
}


@pytest.mark.parametrize("layout", WRITERS)
def test_the_right_game_or_a_flag(load, layout):
    read_in_silence = 0
    for rng in map(np.random.default_rng, range(60)):
        payoffs = rng.integers(-20, 21, (2, *rng.integers(3, 5, 2)))
        rows, first, second = WRITERS[layout](*payoffs, rng)
        try:
            with warnings.catch_warnings(action="error"):
                game = load("csv", writers.as_text(rows))
        except (InputError, UserWarning):
            continue
        found = in_order_of_labels(game) if game.labels.actions else tables(game)
        assert found == (first.tolist(), second.tolist()), rows
        read_in_silence += 1
    assert read_in_silence >= 5  # flagging every table would not do


def test_side_columns_do_not_disturb_a_state_table(load):
    for rng in map(np.random.default_rng, range(10)):
        first, second = rng.integers(-20, 21, (2, 3, 4))
        header, *rows = writers.as_states(first, second, (ROWS, COLUMNS), rng)
        rows = [[*row, rng.integers(100)] for row in rows]
        game = load("csv", writers.as_text([[*header, "seconds"], *rows]))
        assert in_order_of_labels(game) == (first.tolist(), second.tolist())
