"""Long tables with side columns, repeats and holes."""

import itertools

import numpy as np
import pytest

import hetjax as hj
from tests.formats.test_layouts import MARGINS, tables
from tests.formats.writers import as_text
from tests.helpers import B

PAIRS = [(a, b, B[a, b].item()) for a, b in np.ndindex(2, 2)]
SECONDS = [61, 38, 94, 47]


def listed(header, row):
    """Write the game `B`, with the cells that `row(a, b, payoff, seconds)` gives for each pair."""
    rows = (row(*pair, seconds) for pair, seconds in zip(PAIRS, SECONDS, strict=True))
    return f"{header}\n{as_text(rows)}"


@pytest.mark.parametrize("layout", [None, "long"])
@pytest.mark.parametrize(
    "saved",
    [
        listed(
            "Cat,Mouse,move time A,move time B,reward 1,reward 2",
            lambda a, b, u, s: (a, b, s / 10, s / 20, u, -u),
        ),
        listed("load,Cat,wall,Mouse,profit", lambda a, b, u, s: (s / 7, a, s, b, u)),
        listed("Cat,Mouse,Mouse pay,Cat pay", lambda a, b, u, s: (a, b, -u, u)),
    ],
)
def test_the_actions_are_the_columns_that_list_a_grid(load, saved, layout):
    assert tables(load("csv", saved, layout=layout)) == (B.tolist(), (-B).tolist())


@pytest.mark.parametrize("header", ["row,col,payoff", "home,away,lead"])
def test_numbered_players_who_never_meet_themselves(load, header):
    rows = [(a, b, MARGINS[a, b]) for a, b in itertools.permutations(range(3), 2)]
    game = load("csv", f"{header}\n{as_text(rows)}")
    assert game.rewards[0].tolist() == MARGINS.tolist()
    assert hj.solve(game).values == pytest.approx([0])


def test_repeated_runs_are_refused_with_the_remedy(load):
    rows = [(a, b, trial, u + trial) for a, b, u in PAIRS for trial in range(3)]
    with pytest.raises(ValueError, match="line 3 repeats .* average them"):
        load("csv", "row,column,trial,reward\n" + as_text(rows))


def test_a_column_before_a_plain_payoff_pays_nobody(load):
    with pytest.warns(UserWarning, match="'minutes' was skipped"):
        game = load("csv", listed("row,col,minutes,reward", lambda a, b, u, s: (a, b, s, u)))
    assert tables(game) == (B.tolist(), (-B).tolist())


@pytest.mark.parametrize(
    ("header", "row", "doubt"),
    [
        ("row,col,reward,moves", lambda a, b, u, s: (a, b, u, s % 5), "different things"),
        ("row,col,Gewinn,Dauer", lambda a, b, u, s: (a, b, u, s), "different things"),
        ("row,col,mean score,max score", lambda a, b, u, s: (a, b, u, u + a), "different things"),
        ("row,col,losses,wins", lambda a, b, u, s: (a, b, u, 9 - u), "different things"),
        ("row,col,u2", lambda a, b, u, s: (a, b, u), "read as agent 1's"),
    ],
)
def test_a_column_that_may_not_be_its_agents_payoff_is_named(load, header, row, doubt):
    with pytest.warns(UserWarning, match=doubt):
        assert load("csv", listed(header, row)).rewards[0].tolist() == B.tolist()


@pytest.mark.parametrize(
    "saved", [listed("row,u1,u2", lambda a, b, u, s: (a, u, -u)), "action,payoff\nup,3\ndown,1"]
)
def test_a_header_of_long_columns_speaks_against_a_matrix(load, saved):
    with pytest.warns(UserWarning, match="layout='long'"):
        load("csv", saved)
