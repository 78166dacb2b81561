"""An option changes the game, or the user hears that it did not."""

import numpy as np
import pytest

import hetjax as hj
from tests.formats.test_evidence import WINS
from tests.formats.test_game_files import FLAT, TALL, packed
from tests.formats.test_layouts import DILEMMA, LONG, PAIRS, tables
from tests.formats.test_sheets import CLEAN, TABLE
from tests.formats.writers import as_workbook


@pytest.mark.parametrize("saved", [WINS, ",elk,owl,fox\nowl,7,0,12\nfox,16,8,0\nelk,0,13,4"])
def test_diagonal_replaces_a_filler(load, saved):
    game = load("csv", saved, diagonal=10)
    assert sorted(game.rewards.ravel()) == [4, 7, 8, 10, 10, 10, 12, 13, 16]
    assert hj.solve(game).values == pytest.approx([10])  # half of the 20 matches, by symmetry


@pytest.mark.parametrize(
    ("ending", "content", "options"),
    [
        ("csv", CLEAN, {"diagonal": 7}),
        ("csv", "1,2,5\n4,0,7", {"diagonal": 7}),
        ("csv", PAIRS[0], {"diagonal": 7}),
        ("csv", CLEAN, {"sheet": "Sheet1"}),
        ("csv", CLEAN, {"normalise": True}),
        ("csv", LONG[0], {"pool_actions": False}),
        ("csv", TABLE, {"header": False}),
        ("csv", TABLE, {"row_labels": True}),
        ("xlsx", as_workbook(game=TALL), {"encoding": "cp1251"}),
        ("nfg", FLAT, {"layout": "long"}),
        ("nfg", FLAT, {"decimal": ","}),
        ("npy", packed(TALL), {"header": True}),
    ],
    ids=range(12),
)
def test_an_option_without_a_use_is_named(load, ending, content, options):
    with pytest.warns(UserWarning, match=f"{next(iter(options))}=.* was not used"):
        game = load(ending, content, **options)
    np.testing.assert_array_equal(game.rewards, load(ending, content).rewards)


@pytest.mark.parametrize(
    "saved", ["4,0\n6,2", ",C,D\nC,4,0\nD,6,2", "2 2\n\n4 0\n6 2", "C,C,4\nC,D,0\nD,C,6\nD,D,2"]
)
def test_one_matrix_of_a_symmetric_game(load, saved):
    game = load("csv", saved, discount=0.5, symmetric=True)
    assert (tables(game), game.discount) == ((DILEMMA.tolist(), DILEMMA.T.tolist()), 0.5)


def test_symmetry_goes_by_the_labels(load):
    game = load("csv", ",fox,elk,owl\nowl,2,8,1\nfox,5,0,4\nelk,3,9,7", symmetric=True)
    # Against the owl, the fox gets 4, the elk 7 and the owl 1.
    assert game.column_rewards[0].tolist() == [[4, 7, 1], [5, 3, 2], [0, 9, 8]]


@pytest.mark.parametrize(
    ("ending", "content", "message"),
    [("csv", "1,2,5\n4,0,7", "square"), ("csv", PAIRS[0], "both"), ("nfg", FLAT, "both")],
)
def test_symmetric_is_refused_where_it_cannot_hold(load, ending, content, message):
    with pytest.raises(ValueError, match=message):
        load(ending, content, symmetric=True)
