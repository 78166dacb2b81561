"""Tables as people publish them."""

import contextlib
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hetjax as hj
from hetjax.checks import InputError
from tests.formats import writers
from tests.helpers import B, with_slow

DILEMMA = np.array([[4, 0], [6, 2]])
MARGINS = np.array([[0, 2, -1], [-2, 0, 3], [1, -3, 0]])
RATES = np.array([[0.5, 0.6, 0.333], [0.4, 0.5, 0.8], [0.667, 0.2, 0.5]])


def tables(game):
    return game.rewards[0].tolist(), game.column_rewards[0].tolist()


def in_order_of_labels(game):
    order = np.ix_(*map(np.argsort, game.labels.actions))
    return game.rewards[0][order].tolist(), game.column_rewards[0][order].tolist()


PAIRS = [
    "C,D\n[4,4],[0,6]\n[6,0],[2,2]",
    ",C,D\nC,(4, 4),(0, 6)\nD,(6, 0),(2, 2)",
    "(4,4) (0,6)\n(6,0) (2,2)",
    "( 4 , 4 )  ( 0 , 6 )\n( 6 , 0 )  ( 2 , 2 )",
    "4, 4   0, 6\n6, 0   2, 2",
    "4.0,4 0,6\n6,0 2,2.0",
    "C,D\n4 4,0 6\n6 0,2 2",
    "(4;4),(0;6)\n(6;0),(2;2)",
    "(4,0; 4,0);(0; 6)\n(6; 0);(2; 2)",
    "\tC\tD\nC\t4, 4\t0, 6\nD\t6, 0\t2, 2",
    "| | C | D |\n|---|:-:|---|\n| C | (4, 4) | (0, 6) |\n| D | (6, 0) | (2, 2) |",
    ',,Column,\n,,C,D\nRow,C,"4, 4","0, 6"\n,D,"6, 0","2, 2"',
    '0,1\n"(4, 4)","(0, 6)"\n"(6, 0)","(2, 2)"',
    ',0,1\n0,[4. 4.],[0. 6.]\n1,"(np.int64(6), np.int64(0))",[2. 2.]',
    "C,D\n4,4,0,6\n6,0,2,2",
    ",C,,D,\nC,4,4,0,6\nD,6,0,2,2",
]


@pytest.mark.parametrize("saved", PAIRS)
def test_a_pair_in_each_cell(load, saved):
    assert tables(load("csv", saved)) == (DILEMMA.tolist(), DILEMMA.T.tolist())


BLOCKS = [
    "2 2\n\n3 -1\n-2 1\n\n-3 1\n2 -1",
    "2 2\n3 -1\n-2 1\n\n-3 1\n2 -1",
    "2 2\n\n3 -1\n-2 1\n",
    "A game\n2,2\n,\n3,-1\n-2,1",
    "3 -1\n-2 1\n\n-3 1\n2 -1",
    "A\n3 -1\n-2 1\nB\n-3 1\n2 -1",
    "Player 2\n-3,1\n2,-1\n\nPlayer 1\n3,-1\n-2,1",
    "Player 1\n3 -1\n-2 1\n\nPlayer 2\n-3 1\n2 -1",
    ",L,R\nU,3,-1\nD,-2,1\n,R,L\nD,-1,2\nU,1,-3",
    ",L,R\nU,3,-1\nD,-2,1\n\n,U,D\nL,-3,2\nR,1,-1",
    ",0,1\n0,3,-1\n1,-2,1\n\n,0,1\n0,-3,1\n1,2,-1",
    ",l,r\nU,3,-1\n\nD,-2,1\n\n,L,R\nU,-3,1\nD,2,-1",
    "3,-1,,-3,1\n-2,1,,2,-1",
]
LONG = [
    "row,col,u1,u2\n1,1,3,-3\n1,2,-1,1\n2,1,-2,2\n2,2,1,-1",
    "i,j,x,y\n1,1,1,-1\n0,1,-1,1\n1,0,-2,2\n0,0,3,-3",
    "me;you;pay\nup;left;3,0\ndown;right;1\nup;right;-1\ndown;left;-2",
    "up,left,3\nup,right,-1\ndown,left,-2\ndown,right,1",
    "up 1 3\nup 2 -1\ndown 1 -2\ndown 2 1",
    ",a,b,c,d\n3,2,2,1,-1\n0,1,1,3,-3\n1,1,2,-1,1\n2,2,1,-2,2",
    "u2,u1,col,row\n-3,3,1,1\n1,-1,2,1\n2,-2,1,2\n-1,1,2,2",
    "action_2,action_1,payoff,games\nL,U,3,50\nR,U,-1,50\nL,D,-2,40\nR,D,1,50",
    "price1,price2,profit1,profit2\n9.5,10,3,-3\n9.5,20,-1,1\n10,10,-2,2\n10,20,1,-1",
    "row,col,u\n4|0,3|0,3\n4|0,2|1,-1\n3|1,3|0,-2\n3|1,2|1,1",
    "score,opponent,agent\n3,L,U\n-1,R,U\n-2,L,D\n1,R,D",
    "0,1,2\nU,L,3\nU,R,-1\nD,L,-2\nD,R,1",
]
LABELS_WITH_SEPARATORS = [
    ",4|0,3|1\n3|0,3,-1\n2|1,-2,1",
    "plan,4|0,3|1\n3|0,3,-1\n2|1,-2,1",
    "3|0,3,-1\n2|1,-2,1",
    ",a;b,c;d\na;b,3,-1\nc;d,-2,1",
    "\ta,b\tc,d\na,b\t3\t-1\nc,d\t-2\t1",
    ",(4,0),(3,1)\n(3,0),3,-1\n(2,1),-2,1",
    ",10%,20%\n10%,3,-1\n20%,-2,1",
]


@pytest.mark.parametrize(
    "saved",
    [
        *BLOCKS,
        *LONG,
        *LABELS_WITH_SEPARATORS,
        '"3,-3","-1,1"\n"-2,2","1,-1"',
        "3,-3 -1,1\n-2,2 1,-1",
    ],
)
def test_one_zero_sum_game_in_many_layouts(load, saved):
    assert tables(load("csv", saved)) == (B.tolist(), (-B).tolist())


WIN_RATES = [
    ("agent,x,y,z\nx,,2,-1\ny,-2,,3\nz,1,-3,", MARGINS),
    (",2,-1\n-2,,3\n1,-3,", MARGINS),
    ("x y z\nx - 2 -1\ny -2 - 3\nz 1 -3 -", MARGINS),
    ("\tx\ty\tz\nx\tNaN\t2\t-1\ny\t-2\tNaN\t3\nz\t1\t-3", MARGINS),
    (",0,1,2\n0,,2,-1\n1,-2,,3\n2,1,-3,", MARGINS),
    (",x,y,z\nz,1,-3,\nx,,2,-1\ny,-2,,3", MARGINS[[2, 0, 1]]),
    ("agent,opponent,margin\nx,x,\nx,y,2\nx,z,-1\ny,x,-2\ny,z,3\nz,x,1\nz,y,-3", MARGINS),
    (",x,y,z\nx,50%,60%,33.3%\ny,40%,50%,80%\nz,66.7%,20%,50%", RATES),
    (";x;y;z\nx;;60 %;33,3 %\ny;40 %;;80 %\nz;66,7 %;20 %;", RATES),
    ("—,60%,33.3%\n40%,—,80%\n66.7%,20%,—", RATES),
    (",x,y\nx,,0.56\ny,0.45,", [[0.5, 0.56], [0.45, 0.5]]),
    (",x,y,z\nx,,12,7\ny,8,,16\nz,13,4,", [[10, 12, 7], [8, 10, 16], [13, 4, 10]]),
]


@pytest.mark.parametrize(("saved", "expected"), WIN_RATES)
def test_a_win_rate_table(load, saved, expected):
    np.testing.assert_array_equal(load("csv", saved).rewards[0], expected)


def test_a_diagonal_that_no_symmetry_implies_is_asked_for(load):
    for saved in (",x,y\nx,,2\ny,5,", ",x,y,z\nx,,2,-1\ny,-2,,3\nz,1,-2,"):
        with pytest.raises(ValueError, match="no symmetry.*diagonal="):
            load("csv", saved)
        assert set(np.diag(load("csv", saved, diagonal=7).rewards[0])) == {7}


@pytest.mark.parametrize(
    ("saved", "first", "matrix"),
    [
        *(
            (saved, [[7, 2], [4, 9]], [[7.3, 2.8], [4.6, 9.1]])
            for saved in ("7,3 2,8\n4,6 9,1", '"7,3","2,8"\n"4,6","9,1"', "7,3\t2,8\n4,6\t9,1")
        ),
        ("2 2\n3 -1\n-2 1", B, [[2, 2], *B]),
        ("2 2\n3 -1\n-2 1\n-3 1\n2 -1", B, [[2, 2], *B, *-B]),
        ("4 0\n6 2\n\n4 6\n0 2", DILEMMA, [*DILEMMA, *DILEMMA.T]),
        ("0,0,3\n0,1,-1\n1,0,-2\n1,1,1", B, [[0, 0, 3], [0, 1, -1], [1, 0, -2], [1, 1, 1]]),
        ("C,C,D,D\n4,4,0,6\n6,0,2,2", DILEMMA, [[4, 4, 0, 6], [6, 0, 2, 2]]),
    ],
)
def test_both_readings_are_named_and_each_option_gives_its_own(load, saved, first, matrix):
    with pytest.raises(ValueError, match="ambiguous") as refusal:
        load("txt", saved)
    layouts = re.findall(r"layout='(\w+)'", str(refusal.value))
    for layout, expected in zip(layouts, (first, matrix), strict=True):
        np.testing.assert_array_equal(load("txt", saved, layout=layout).rewards[0], expected)


@pytest.mark.parametrize(
    ("saved", "shape", "doubt"),
    [
        ("7,3;2,8\n4,6;9,1", (2, 2), "layout='pairs'"),
        ("1,75\t0,25\n0,125\t2,5", (2, 2), "layout='pairs'"),
        ("2,2\n3,-1\n-2,1", (3, 2), "layout='blocks'"),
        ("3 -1\n-2 1\n-3 1\n2 -1", (4, 2), "layout='blocks'"),
        ("w,x,y,z\n1,1,3,-3\n1,2,-1,1\n2,1,-2,2", (3, 4), "layout='long'"),
        ("0,1\n3,-1\n-2,1\n-4,-4", (4, 2), "first row"),
        ("0,1,2\n3,-1,4\n-2,1,4", (3, 3), "first row"),
        ("3 -1\n-2 1\n\nB\n-3 2\n1 -1", (2, 2), "transpose"),
    ],
)
def test_a_less_likely_reading_is_named_in_a_warning(load, saved, shape, doubt):
    with pytest.warns(UserWarning, match=doubt):
        assert load("csv", saved).shape[1:] == shape


@pytest.mark.parametrize(
    ("saved", "options", "expected"),
    [
        ("1,2\n3,4", {}, [[1, 2], [3, 4]]),
        ("1 2\n3 4\n5 6", {}, [[1, 2], [3, 4], [5, 6]]),
        ("0,1\n1,0", {}, [[0, 1], [1, 0]]),
        ("1 -1\n\n-1 1", {}, [[1, -1], [-1, 1]]),
        ("1,2\n3,4\n\n5,6", {}, [[1, 2], [3, 4], [5, 6]]),
        ("7,3 2,8", {"decimal": ","}, [[7.3, 2.8]]),
        ("7,05 2,8\n1,5 3,5", {}, [[7.05, 2.8], [1.5, 3.5]]),
        ("0,7\t0,2", {}, [[0.7, 0.2]]),
        ("1;2\n3;4,5", {}, [[1, 2], [3, 4.5]]),
        ("0,75;0,25\n0,125;0,5", {}, [[0.75, 0.25], [0.125, 0.5]]),
        ("1,234\t2,345", {"decimal": "."}, [[1234, 2345]]),
        ("Game, second try\n2;1,5\n4;3,5", {}, [[2, 1.5], [4, 3.5]]),
        ("u,v,w\n1,1,3\n1,2,5", {}, [[1, 1, 3], [1, 2, 5]]),
        ("1,1,1\n1,-1,1\n-1,1,1\n-1,-1,1", {}, [[1, 1, 1], [1, -1, 1], [-1, 1, 1], [-1, -1, 1]]),
    ],
)
def test_a_matrix_that_only_resembles_another_layout(load, saved, options, expected):
    assert load("csv", saved, **options).rewards[0].tolist() == expected


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        ("(4, 4),(0, 6)\n6,(2, 2)", "line 2, column 1: '6' is not a pair"),
        ("2 3\n\n1 2 3\n4 5 6\n7 8 9", "announces 2 × 3"),
        ("1 2\n3 4\n\nB\n1 2 3\n4 5 6", "blocks of 2 × 2 and of 2 × 3"),
        (",L,R\nU,3,-1\nD,-2,1\n\n,L,R\nU,3,-1\nX,-2,1", "different labels"),
        (LONG[0].rsplit("\n", 1)[0], r"no row for the actions \('2', '2'\)"),
        (LONG[0] + "\n1,2,0,0", "line 6 repeats the actions of line 3"),
        (LONG[0].replace("-2,2", "-2,"), "line 4, column 4: the cell is empty"),
        ("My game\n1 2 3 4\n5 6 7 8", "if it is a title, header=False"),
        (LONG[2].replace("3,0", "n/a"), "line 2, column 3: .n/a. is not"),
        ("50%,60\n40%,50%", "'60' lacks the %"),
        (",x,y,z\nx,2,,-1\ny,,2,3\nz,1,-3,", "other than self-play"),
    ],
)
def test_a_fault_is_named_in_its_own_layout(load, saved, message):
    with pytest.raises(ValueError, match=message):
        load("csv", saved)


WRITERS = {
    "matrix": writers.as_matrix,
    "pairs": writers.as_pairs,
    "blocks": writers.as_blocks,
    "long": writers.as_long,
    "win_rates": writers.as_win_rates,
    "states": writers.as_states,
}


@pytest.mark.parametrize("source", with_slow([",", ";", "\t", "xlsx", "frame"], quick=[","]))
@pytest.mark.parametrize("layout", WRITERS)
def test_what_is_written_reads_back_or_is_called_ambiguous(load, layout, source):
    def read(rows, **options):
        if source == "frame":
            return hj.load_game(writers.as_frame(rows), **options)
        if source == "xlsx":
            return load("xlsx", writers.as_workbook(game=rows), **options)
        return load("csv", writers.as_text(rows, source), **options)

    recognised = 0
    for rng in map(np.random.default_rng, range(40)):
        shape = rng.integers(2, 6, 2)
        shape[1] = shape[0] if layout == "win_rates" else shape[1]
        first, second = rng.integers(-9, 10, (2, *shape)) / rng.choice([1, 4])
        first, second = (x if (x % 1).any() else x.astype(int) for x in (first, second))
        first = first - first.T if layout == "win_rates" else first
        second = -first if layout in ("matrix", "win_rates") else second
        names = [[f"plan {x}" for x in "abcde"[:size]] for size in shape] * rng.integers(2)
        rows = WRITERS[layout](first, second, names, rng)
        games = [read(rows, layout=layout, header=bool(names) if layout == "matrix" else None)]
        try:
            games.append(read(rows))
        except (InputError, UserWarning) as doubt:
            assert re.search(f"layout='{layout}'|first row, 0, 1", str(doubt))  # noqa: PT017
        recognised += len(games) - 1
        for game in games:
            found = in_order_of_labels(game) if game.labels.actions else tables(game)
            assert found == (first.tolist(), second.tolist()), rows
    assert recognised >= 25


SAMPLES = [*PAIRS, *BLOCKS, *LONG, *LABELS_WITH_SEPARATORS, *(saved for saved, _ in WIN_RATES)]
SCRAPS = ["", "\n\n", "1e308", "99999999", "٢", "²", "state", "a_x", *'"()[],;|\t\n -%.012x']
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "layout": st.sampled_from(list(WRITERS)),
        "header": st.booleans(),
        "row_labels": st.booleans(),
        "decimal": st.sampled_from(".,"),
    },
)
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(SCRAPS)), max_size=4
)


@settings(max_examples=600)
@given(st.sampled_from(SAMPLES), EDITS, OPTIONS)
def test_any_table_gives_a_game_or_our_own_error(load, saved, edits, options):
    for share, length, scrap in edits:
        start = int(share * len(saved))
        saved = saved[:start] + scrap + saved[start + length :]
    with (
        contextlib.suppress(InputError),
        warnings.catch_warnings(action="ignore", category=UserWarning),
    ):
        assert np.isfinite(load("csv", saved, **options).rewards).all()
