"""What speaks against one plain matrix, and what does not."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

import hetjax as hj
from tests.formats.writers import as_text, labelled

GAME = np.array([[5, -3], [-2, 4]])
NAMES = ["hide", "run"], ["seek", "wait"]
GRID = [(a, b, GAME[a, b]) for a, b in np.ndindex(2, 2)]
WINS = ",owl,fox,elk\nowl,0,12,7\nfox,8,0,16\nelk,13,4,0"


@pytest.mark.parametrize("label", ["worst case", "Ergebnis"])
@pytest.mark.parametrize(
    ("statistic", "word"), [(np.sum, "sum"), (np.mean, "mean"), (np.min, "least"), (np.max, "grea")]
)
def test_a_margin_is_known_by_its_numbers(load, label, statistic, word):
    wide = labelled(np.c_[GAME, statistic(GAME, 1)].tolist(), (NAMES[0], [*NAMES[1], label]))
    with pytest.warns(UserWarning, match=f"column '{label}' is the {word}"):
        load("csv", as_text(wide))
    with pytest.warns(UserWarning, match=f"row '{label}' is the {word}"):
        load("csv", as_text(zip(*wide, strict=True)))
    assert load("csv", as_text(wide), layout="matrix").shape == (1, 2, 3)


@pytest.mark.parametrize("name", ["All", "Gesamt"])
@pytest.mark.parametrize("statistic", ["mean", "sum", "min"])
def test_the_margins_of_a_pivot_table(name, statistic):
    pivot = pd.DataFrame(GRID).pivot_table(2, 0, 1, statistic, margins=True, margins_name=name)
    with pytest.warns(UserWarning, match=f"'{name}' is the"):
        hj.load_game(pivot)


@pytest.mark.parametrize(
    ("saved", "doubt"),
    [
        ("5,-3,8,10\n-2,4,1,3\n7,0,-6,1", "column 4 of the payoffs is the sum"),
        (",a,b,c,Schnitt\nd,5,-3,8,3.33\ne,-2,4,0,0.67", "'Schnitt' is the mean"),
        (",seek,wait,avg\nhide,5,-3,3\nrun,-2,4,-0.5", "weighted mean"),
        (",seek,wait,plays\nhide,5,-3,200\nrun,-2,4,180", "'plays' is far above"),
        (",owl,fox,form\nowl,1,3,2\nfox,-3,0,5", "same actions, but for the column 'form'"),
        ("no,seek,wait,call\n1,5,-3,0\n2,-2,4,1\n3,7,0,9\n4,1,1,2", "counts the rows"),
        ("wer,Gewinn\nhide,5\nhide,-3\nrun,-2\nrun,4", "2 rows are called 'hide'"),
        ("wer,Gewinn\n0,5\n0,-3\n1,-2\n1,4", "repeats the numbers of 2 actions"),
        (as_text((a, b, i, u + i) for a, b, u in GRID for i in (0, 9)), "list a grid"),
        (as_text((u / 7, a, u / 3, b, u) for a, b, u in GRID), "columns 2 and 4 .* list a grid"),
        (as_text((a, b, 9 * a - b) for a, b in itertools.combinations(range(5), 2)), "a grid"),
        ("5,-5,-3,3\n-2,2,4,-4", "every two columns add up to 0"),
        ("5,-3\n-2,4\n5,13\n12,6", "halves of the rows add up to 10"),
        (WINS, "add up to 20.*diagonal=10"),
        ("0,0.7\n0.3,0", "add up to 1.*diagonal=0.5"),
        (WINS.replace("16", "9"), "table of wins"),
    ],
)
def test_a_pattern_is_named_and_the_option_accepts_it(load, saved, doubt):
    with pytest.warns(UserWarning, match=f"{doubt}.*layout='matrix'"):
        doubted = load("csv", saved)
    np.testing.assert_array_equal(load("csv", saved, layout="matrix").rewards, doubted.rewards)


def blotto(soldiers):
    plans = [x for x in itertools.product(range(soldiers + 1), repeat=3) if sum(x) == soldiers]
    return np.sign(np.array(plans)[:, None] - plans).sum(2)


@pytest.mark.parametrize(
    "table",
    [
        [[1, -1], [-1, 1]],
        [[3, 0], [5, 1]],
        [[4, 0], [3, 3]],
        [[0, -1, 1], [1, 0, -1], [-1, 1, 0]],
        [[0, 2, -3, 0], [-2, 0, 0, 3], [3, 0, 0, -4], [0, -3, 4, 0]],
        np.eye(4),
        blotto(4),
        blotto(6),
    ],
    ids=range(8),
)
def test_a_classic_game_raises_no_doubt(load, table):
    table = np.array(table)
    words = ["rock", "paper", "knife", "well"] if len(table) < 5 else []
    for names in filter(None, (words[: len(table)], [f"plan {i}" for i in range(len(table))])):
        for rows in (table.tolist(), labelled(table.tolist(), (names, names))):
            np.testing.assert_array_equal(load("csv", as_text(rows)).rewards[0], table)


def test_few_random_matrices_raise_a_doubt(load):
    words = ["oak", "birch", "elm", "pine", "ash"], ["red", "teal", "gold", "mauve", "grey"]
    with warnings.catch_warnings(record=True, action="always") as doubts:
        for rng in map(np.random.default_rng, range(200)):
            reach = rng.choice([1, 5, 50])
            table = rng.integers(-reach, reach + 1, rng.integers(2, 6, 2))
            names = [own[:size] for own, size in zip(words, table.shape, strict=True)]
            game = load("csv", as_text(labelled(table.tolist(), names)))
            np.testing.assert_array_equal(game.rewards[0], table)
    assert len(doubts) <= 6
