"""Markdown, plain JSON and MATLAB's files, and the formats that must be converted."""

import contextlib
import io
import json

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from hetjax.checks import InputError
from tests.formats.test_game_files import TALL
from tests.formats.test_layouts import DILEMMA, tables
from tests.helpers import B

PAGE = """# Results, week 2

Each cell is `row | column`, over 30 games.

|          | **seek** | wait |
|:---------|---------:|-|
| **hide** | **3**    | -1   |
| run      | $-2$     | _1_  |

The value is 1/7.
"""


def as_mat(**variables):
    file = io.BytesIO()
    scipy.io.savemat(file, variables, do_compression=True)
    return file.getvalue()


def test_the_table_of_a_markdown_page(load):
    game = load("md", PAGE)
    assert game.rewards[0].tolist() == B.tolist()
    assert game.labels.actions == (("hide", "run"), ("seek", "wait"))


@pytest.mark.parametrize("ending", ["md", "txt"])
@pytest.mark.parametrize(
    "saved",
    [
        "| 0 | 1 |\n|---|---|\n| 3 | -1 |\n| -2 | 1 |",
        "| **10** | **20** |\n|---|---|\n| 3 | -1 |\n| -2 | 1 |",
        "| | 10 | 20 |\n|--|--|--|\n| **5** | 3 | -1 |\n| **7** | -2 | **1** |",
        "| bid | 10 | 20 |\n|--|--|--|\n| 10 | 3 | -1 |\n| 20 | -2 | 1 |",
        "l | r\n-- | --\n(**3**, -3) | **-1, 1**\n-2, __2__ | `1, -1`",
    ],
)
def test_numbers_above_the_rule_are_labels_and_bold_payoffs_are_numbers(load, ending, saved):
    assert tables(load(ending, saved)) == (B.tolist(), (-B).tolist())


@pytest.mark.parametrize(
    ("saved", "doubt", "options"),
    [
        ("| 3 | -1 |\n|--|--|\n| -2 | 1 |", "above the rule", {"header": False}),
        ("| 10 | 20 |\n|--|--|\n| 3 | -1 |\n| -2 | 1 |", "above the rule", {"header": True}),
        ("| l | r |\n|--|--|\n| **3** | -1 |\n| **-2** | 1 |", "bold", {"row_labels": False}),
    ],
)
def test_what_markdown_leaves_open_is_named(load, saved, doubt, options):
    with pytest.warns(UserWarning, match=doubt):
        load("md", saved)
    assert load("md", saved, **options).rewards[0].tolist() == B.tolist()


def test_two_markdown_tables_are_two_agents_only_if_the_user_says_so(load):
    table = "| C | D |\n|--|--|\n| {} | {} |\n| {} | {} |\n"
    page = f"## Player 2\n{table.format(4, 6, 0, 2)}\n## Player 1\n\n{table.format(4, 0, 6, 2)}"
    with pytest.raises(ValueError, match="lines 2 and 9.*layout='blocks'"):
        load("md", page)
    assert tables(load("md", page, layout="blocks")) == (DILEMMA.tolist(), DILEMMA.T.tolist())


@pytest.mark.parametrize(
    ("ending", "content"),
    [
        ("json", json.dumps(TALL)),
        ("json", json.dumps([[[x, -x] for x in row] for row in TALL])),
        ("json", json.dumps([TALL, np.negative(TALL).tolist()])),
        ("mat", as_mat(A=TALL)),
        ("mat", as_mat(A=scipy.sparse.csc_array(np.array(TALL, float)))),
    ],
    ids=range(5),
)
def test_a_matrix_in_plain_json_and_from_matlab(load, ending, content):
    game = load(ending, content, discount=0.5)
    assert (tables(game), game.discount) == ((TALL, np.negative(TALL).tolist()), 0.5)


def test_a_dict_of_dicts_keeps_its_labels_and_goes_by_them(load):
    game = load("json", '{"C": {"C": [4, 4], "d": [0, 6]}, "d": {"d": [2, 2], "C": [6, 0]}}')
    assert tables(game) == (DILEMMA.tolist(), DILEMMA.T.tolist())
    assert game.labels.actions == (("C", "d"), ("C", "d"))


def test_a_dict_of_dicts_of_numbers_may_be_by_columns(load):
    saved = '{"up": {"l": 3, "r": -1}, "down": {"l": -2, "r": 1}}'
    with pytest.warns(UserWarning, match="pandas"):
        load("json", saved)
    assert load("json", saved, layout="matrix").rewards[0].tolist() == B.tolist()


def test_eight_numbers_in_lists_need_a_layout(load):
    saved = "[[[1, 8], [3, 4]], [[5, 0], [7, 9]]]"
    with pytest.raises(ValueError, match="ambiguous"):
        load("json", saved)
    assert load("json", saved, layout="pairs").rewards[0].tolist() == [[1, 3], [5, 7]]
    assert load("json", saved, layout="blocks").rewards[0].tolist() == [[1, 8], [3, 4]]


def test_a_variable_beside_the_matrix_is_named(load):
    with pytest.warns(UserWarning, match="not .'gamma'"):
        assert load("mat", as_mat(gamma=0.9, A=TALL)).rewards[0].tolist() == TALL


@pytest.mark.parametrize(
    ("ending", "content", "message"),
    [
        ("md", "# Notes\n\nNo table yet.", "no table"),
        ("json", '{"u": {"l": [1, 2], "r": [3, 4]}, "d": {"l": [5, 6]}}', r"\('d', 'r'\)"),
        ("json", json.dumps(np.ones((3, 3, 3)).tolist()), "two players"),
        ("json", '[{"row": 0, "col": 0, "payoff": 1}]', "read_json"),
        ("json", "[[1, 2], [3]]", "rows of one length"),
        ("mat", as_mat(A=TALL, B=TALL), "2 matrices"),
        ("mat", as_mat(A=np.array(TALL) * 1j), "give a number"),
        ("mat", "# Created by Octave\n# name: A\n", "-v7"),
        ("efg", "EFG 2 R", "to_nfg"),
        ("tex", r"\begin{tabular}", "pandoc"),
    ],
    ids=range(10),
)
def test_a_refusal_says_what_to_do(load, ending, content, message):
    with pytest.raises(ValueError, match=message):
        load(ending, content)


def test_a_matlab_file_that_is_cut_short_is_never_misread(load):
    whole = as_mat(A=TALL)
    for length in range(0, len(whole), 3):
        with contextlib.suppress(InputError):
            assert load("mat", whole[:length]).rewards[0].tolist() == TALL
