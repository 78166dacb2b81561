import datetime
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import hetjax as hj
from hetjax.formats import limits
from tests.formats.test_layouts import BLOCKS, LONG, MARGINS, PAIRS, RATES, tables
from tests.formats.test_sheets import LISTED, TABLE
from tests.formats.writers import as_workbook
from tests.helpers import B

ZERO_SUM = B.tolist(), (-B).tolist()
SHEET = "xl/worksheets/sheet2.xml"


def rewritten(workbook, part, change):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as old, zipfile.ZipFile(file, "w", 8) as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return file.getvalue()


@pytest.mark.parametrize("saved", [TABLE, LISTED, LONG[0], LONG[5], BLOCKS[-1], PAIRS[12]])
def test_pandas_frame_and_its_workbook_give_the_game_of_the_text(load, saved):
    expected = load("csv", saved)
    frame = pd.read_csv(io.StringIO(saved), header=None if saved == BLOCKS[-1] else 0)
    frame.to_excel(file := io.BytesIO(), index=False, header=saved != BLOCKS[-1])
    for game in (hj.load_game(frame), load("xlsx", file.getvalue())):
        assert (tables(game), game.discount) == (tables(expected), expected.discount)
        np.testing.assert_array_equal(game.transitions, expected.transitions)


def test_a_frame_knows_its_own_labels():
    grid = pd.read_csv(io.StringIO(LONG[0]))
    pairs = pd.DataFrame([[(x, -x) for x in row] for row in B])
    labelled = pd.DataFrame(B, [5, 7], [10, 20])
    for frame in (
        *(pd.DataFrame(B), labelled, pd.DataFrame(B, [5, 7]), pd.DataFrame(B, columns=[10, 20])),
        *(grid.iloc[::-1], grid.set_index(["row", "col"]), grid.set_index("row"), pairs),
        grid.pivot(index="row", columns="col", values="u1"),
        pd.DataFrame(B, ["up", "down"], ["left", "right"]).reset_index(),
    ):
        assert tables(hj.load_game(frame)) == ZERO_SUM
    assert hj.load_game(labelled).labels.actions == (("5", "7"), ("10", "20"))
    assert hj.load_game(pd.DataFrame([[0, 1], [3, 4], [5, 6]])).shape == (1, 3, 2)


@pytest.mark.parametrize("names", [None, ["x", "y", "z"], [3, 1, 2]])
def test_a_frame_with_nan_for_self_play(names):
    frame = pd.DataFrame(np.where(np.eye(3), np.nan, MARGINS), names, names)
    strategy = hj.solve(hj.load_game(frame)).strategies[0][0]
    np.testing.assert_allclose(strategy, [1 / 2, 1 / 6, 1 / 3])


def test_numbers_keep_every_digit_whatever_the_decimal_mark(load):
    rows = [[1.234, 1 / 3], [-2e-30, 1000]]
    for options in ({}, {"decimal": ","}):
        assert hj.load_game(pd.DataFrame(rows), **options).rewards[0].tolist() == rows
        assert load("xlsx", as_workbook(game=rows), **options).rewards[0].tolist() == rows
    with pytest.raises(ValueError, match="one mark throughout"):
        load("xlsx", as_workbook(game=[[1.234, "0,5"]]))


def test_cells_shown_as_percentages_keep_their_value(load):
    rows = np.where(np.eye(3), None, RATES).tolist()
    assert load("xlsx", as_workbook(percent=True, game=rows)).rewards[0].tolist() == RATES.tolist()


def test_a_sheet_is_chosen_only_if_no_other_has_numbers(load):
    assert tables(load("xlsx", as_workbook(notes=[["Read me"]], game=B.tolist()))) == ZERO_SUM
    both = as_workbook(old=[[1]], new=B.tolist())
    with pytest.raises(ValueError, match=r"\['old', 'new'\]; name one, as in sheet="):
        load("xlsx", both)
    assert tables(load("xlsx", both, sheet="new")) == ZERO_SUM
    with pytest.raises(ValueError, match="Did you mean 'new'"):
        load("xlsx", both, sheet="neu")


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=1+1", "the cell is empty"), ("#DIV/0!", "not a"), (datetime.date(2020, 1, 3), "not a")],
)
def test_a_cell_without_a_number_is_named(load, cell, message):
    with pytest.raises(ValueError, match=f"line 2, column 2: .*{message}"):
        load("xlsx", as_workbook(game=[[1, 2], [3, cell]]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml + b" " * limits.MOST_UNPACKED, "unpacks to more than"),
        (lambda xml: xml.replace(b'<row r="2"', b'<row r="99999999999"'), "lines"),
        (lambda xml: b'<!DOCTYPE x [<!ENTITY e "1">]>' + xml, "damaged"),
        (lambda xml: xml[:-60], "damaged"),
    ],
)
def test_a_workbook_past_a_limit_is_refused(load, monkeypatch, change, message):
    monkeypatch.setattr(limits, "MOST_UNPACKED", 2**20)
    monkeypatch.setattr(limits, "MOST_ROWS", 1000)
    with pytest.raises(ValueError, match=message):
        load("xlsx", rewritten(as_workbook(game=B.tolist()), SHEET, change))


def test_a_wrong_stated_size_cuts_nothing_off(load):
    workbook = rewritten(as_workbook(game=B.tolist()), SHEET, lambda x: x.replace(b"A1:B2", b"A1"))
    assert tables(load("xlsx", workbook)) == ZERO_SUM


@pytest.mark.parametrize(
    "rows", [[[4, 2], [3, 5], ["=A1*2", "=B1*2"]], [[4, 2, "=A1*2"], [3, 5, "=A2*2"]]]
)
def test_formulas_that_were_never_computed_are_named(load, rows):
    workbook = as_workbook(game=rows)
    with pytest.warns(UserWarning, match="game![AC][13] has no saved value"):
        assert load("xlsx", workbook).shape == (1, 2, 2)

    def saving(value):
        return rewritten(workbook, SHEET, lambda xml: re.sub(rb"<v ?/>|<v></v>", value, xml))

    with pytest.warns(UserWarning, match="has the saved value 0"):
        load("xlsx", saving(b"<v>0</v>"))
    assert load("xlsx", saving(b"<v>9</v>")).rewards[0, -1, -1] == 9
