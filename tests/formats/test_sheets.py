import numpy as np
import pytest

import hetjax as hj

MATRIX = [[0.75, -0.25], [0.125, 0.5]]
CLEAN = "0.75,-0.25\n0.125,0.5\n"
LABELLED = ",left,right\nup,0.75,-0.25\ndown,0.125,0.5\n"
TABLE = """state,a_me,a_you,u_me,u_you,phi_dry,phi_wet
delta,,,0.5,0.5,,
dry,hold,fold,1,-1,0.75,0.25
dry,sell,fold,2,-2,0,1
wet,hold,call,0.5,-0.5,0.5,0.25
"""
LISTED = """note,u_you,to_state,a_me,state,a_you,u_me
x,-1,"{'dry': 0.75, 'wet': 1/4}",hold,dry,fold,1
,-2,wet,sell,dry,fold,2
,0.5,,,delta,,0.5
,-0.5,"dry: 0.5, wet: 0.25",hold,wet,call,0.5
"""


def as_people_save(text):
    european = text.replace(",", ";").replace(".", ",")
    return [
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        *(text.strip().encode(encoding) for encoding in ("utf-16", "utf-16-be", "utf-32")),
        text.replace("\n", "\r"),
        european,
        "sep=;\n" + european,
        european.replace(";", "\t"),
        text.replace(",", " , ").replace("\n", "  \n"),
        "My 2nd game\n\n" + text.replace("\n", "\n,,\n"),
        text.replace("\n", ",,\n"),
        text.replace("0.75", "3/4").replace("-", "\u2212").replace("0.5", "5E-1"),
        text.upper(),
    ]


@pytest.mark.parametrize(
    "saved", [*as_people_save(CLEAN), "0.75  -0.25\n 0.125 0.5", '"0,75","-0,25"\n"0,125","0,5"']
)
def test_a_bare_matrix(load, saved):
    game = load("csv", saved)
    assert (game.rewards.tolist(), game.labels.actions) == ([MATRIX], None)


@pytest.mark.parametrize("saved", [*as_people_save(LABELLED), "row" + LABELLED, LABELLED[1:]])
def test_a_labelled_matrix(load, saved):
    game = load("csv", saved)
    assert game.rewards.tolist() == [MATRIX]
    assert np.char.lower(game.labels.actions).tolist() == [["up", "down"], ["left", "right"]]


@pytest.mark.parametrize(
    ("saved", "options"),
    [
        ("left,right\n" + CLEAN, {}),
        ("up,0.75,-0.25\ndown,0.125,0.5", {}),
        (",0,1\n0,0.75,-0.25\n1,0.125,0.5", {}),
        (",10,20\n5,0.75,-0.25\n7,0.125,0.5", {"header": True, "row_labels": True}),
    ],
)
def test_labels_on_one_side_or_in_digits(load, saved, options):
    assert load("txt", saved, **options).rewards.tolist() == [MATRIX]


def test_a_windows_code_page_is_read_with_a_warning_unless_named(load):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert load("csv", "côté,bord\n1,2".encode("cp1252")).labels.actions[1][0] == "côté"
    assert (
        load("csv", "да,нет\n1,2".encode("cp1251"), encoding="cp1251").labels.actions[1][0] == "да"
    )


def test_thousands_are_read_only_where_the_decimal_mark_is_known(load):
    assert load("csv", "1.234;0,5").rewards.tolist() == [[[1234, 0.5]]]
    assert load("tsv", "1,234\t0.5").rewards.tolist() == [[[1234, 0.5]]]
    assert load("csv", "1,234;2", decimal=",").rewards.tolist() == [[[1.234, 2]]]
    with pytest.warns(UserWarning, match="first row"):
        load("csv", "0,1\n3,4\n5,6")


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        ("1,2\n\n3", "line 3, column 2: this row has 1"),
        ("1,2\n3,4,5", "line 2, column 3"),
        ("1,2,3\n4,,6", "line 2, column 2: the cell is empty"),
        ("1,2,\n3,4,5", "line 1, column 3: the cell is empty"),
        (",2\n3,4", "line 1, column 1: the cell is empty"),
        ("x,2\n3,4", "line 1, column 1: 'x' is not"),
        ("nan,#DIV/0!\n3,4", "line 1, column 1: 'nan' is not"),
        ("5%,2\n7%,4", "'5%' is not"),
        ("1,1e999", "not a finite number"),
        ("1,234;2\n3;4", "'1,234' is ambiguous"),
        ("0,5;0.5", "decimal mark"),
        ("row,1,2\nup,3,4\ndown,5,6", "may be labels"),
        ("a,b\n", "no payoffs"),
        (LABELLED + "Total,0.875,0.25", "looks like a sum"),
        ("\n,\n", "is empty"),
        (TABLE.replace("delta,,,0.5,0.5,,\n", ""), "no discount"),
        (TABLE.replace("0.5,0.5,,", "0.5,0.6,,"), "discounts differ"),
        (TABLE.replace("0,1\n", "0.5,1\n"), "line 4: the probabilities sum to 1.5"),
        (TABLE.replace("0,1\n", ",1\n"), "line 4, column 6: the cell is empty"),
        (TABLE.replace("sell,fold", "hold,fold"), "line 4 repeats line 3"),
        (TABLE.replace("sell,fold", "sell,call"), "no row for the actions"),
        (TABLE.replace("phi_wet", "phi_wett"), "Did you mean 'wet'"),
        (TABLE.replace("u_you", "a_third"), "'u_you' is missing"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_place(load, saved, message):
    with pytest.raises(ValueError, match=message):
        load("csv", saved)


@pytest.mark.parametrize(
    "saved",
    [
        TABLE,
        LISTED,
        LISTED.replace("0.", "0,")
        .replace("0,5,,,delta,,0,5", '"0,5",,,delta,,"0,5"')
        .replace("-0,5", '"-0,5"')
        .replace("call,0,5", 'call,"0,5"'),
        *as_people_save(TABLE),
    ],
)
def test_a_state_table(load, saved):
    game = load("csv", saved)
    assert [label.lower() for label in game.labels.states] == ["dry", "wet", "(end)"]
    assert game.legal[0][:2].tolist() == [[True, True], [True, False]]
    assert game.transitions[1, 0, 1].tolist() == [0.5, 0.25, 0.25]
    assert game.start.tolist() == [0.5, 0.5, 0]
    # Agent 1 sells: dry = 2 + wet / 2, and wet = 1/2 + (dry / 2 + wet / 4) / 2.
    np.testing.assert_allclose(hj.solve(game).values, [8 / 3, 4 / 3, 0], atol=1e-12)


def test_numbered_players_keep_their_seats_in_any_order_of_columns(load):
    game = load("csv", "u_p1,a_p1,state,a_p0,u_p0,to_state\n-3,left,s,up,3,s", discount=0)
    assert (game.rewards.item(), game.labels.actions) == (3, (("up",), ("left",)))


def thirds(chance):
    rows = (f"{s},go,go,1,-1,{chance},{chance},{chance}\n" for s in "abc")
    return "state,a_1,a_2,u_1,u_2,phi_a,phi_b,phi_c\ndelta,,,0.9,0.9,,,\n" + "".join(rows)


@pytest.mark.parametrize(("chance", "shortfall"), [("0.333", 0.001), ("33%", 0.01), ("0.3", 0.1)])
def test_a_shortfall_that_may_be_rounding_is_named_and_can_be_normalised(load, chance, shortfall):
    with pytest.warns(UserWarning, match=f"shortfall of {shortfall} .*normalise=True"):
        assert load("csv", thirds(chance)).shape[0] == 4
    assert load("csv", thirds(chance), normalise=False).labels.states[-1] == "(end)"
    assert hj.solve(load("csv", thirds(chance), normalise=True)).values == pytest.approx([10] * 3)


def test_normalising_mends_an_excess_and_keeps_an_end_that_is_meant(load):
    with pytest.raises(ValueError, match="sum to 1.002.*normalise=True"):
        load("csv", thirds("0.334"))
    assert load("csv", thirds("0.334"), normalise=True).transitions == pytest.approx(1 / 3)
    assert load("csv", TABLE, normalise=True).transitions[1, 0, 1, 2] == 0.25


def own_labels(states):
    """A ring in which state `s` pays `s + 1` for a match of three actions, and `s` otherwise."""
    rows = (
        f"s{s},mine {s}.{a},yours {s}.{b},{s + (a == b)},{-s - (a == b)},s{(s + 1) % states}\n"
        for s, a, b in np.ndindex(states, 3, 3)
    )
    return "state,a_1,a_2,u_1,u_2,to_state\ndelta,,,0.5,0.5,\n" + "".join(rows)


def test_states_with_their_own_labels_number_their_own_actions(load):
    game = load("csv", own_labels(130))
    assert game.shape == (130, 3, 3)
    np.testing.assert_array_equal(game.rewards, np.arange(130)[:, None, None] + np.eye(3))


def test_labels_are_pooled_where_that_fits_unless_told_otherwise(load):
    pooled, apart = (load("csv", own_labels(2), pool_actions=x) for x in (None, False))
    assert (pooled.shape, apart.shape) == ((2, 6, 6), (2, 3, 3))
    for game in (pooled, apart):  # v0 = 1/3 + v1 / 2, and v1 = 4/3 + v0 / 2
        assert hj.solve(game).values == pytest.approx([4 / 3, 2])
    with pytest.warns(UserWarning, match="pooled into 36 × 36.*pool_actions=False"):
        load("csv", own_labels(12))


@pytest.mark.parametrize("units", [",kg,kg", "(name),(kg),(lb)", ",,%"])
def test_a_line_of_units_leaves_the_labels(load, units):
    game = load("csv", LABELLED.replace("right\n", f"right\n{units}\n"))
    assert (game.rewards.tolist(), game.labels.actions[1]) == ([MATRIX], ("left", "right"))


@pytest.mark.parametrize(
    ("saved", "doubt"),
    [
        ("left,right\nkg,kg\n" + CLEAN, "line 2 .* skipped as a line of units"),
        ("left,right\nkg,lb\n" + CLEAN, "line 2 was read as the header"),
    ],
)
def test_two_lines_that_could_be_the_header_are_named(load, saved, doubt):
    with pytest.warns(UserWarning, match=doubt):
        assert load("csv", saved).rewards.tolist() == [MATRIX]


@pytest.mark.parametrize(
    ("saved", "doubt"),
    [
        ("1,2\n" + CLEAN, "first row, 1, 2"),
        ("[7, 1]\n[0, 5]", "just one action"),
        ("(7, 1), (0, 5)", "just one action"),
    ],
)
def test_numbers_that_may_be_something_else_are_named(load, saved, doubt):
    with pytest.warns(UserWarning, match=doubt):
        load("csv", saved)


@pytest.mark.parametrize("slip", ["Dry", "dry."])
def test_a_slip_that_splits_a_state_in_two_is_named(load, slip):
    with pytest.warns(UserWarning, match=f"'dry' and '{slip}' were read as two states"):
        load("csv", TABLE.replace("dry,sell", f"{slip},sell"))
