import contextlib
import io
import json
import warnings

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import hetjax as hj
from hetjax.checks import InputError
from hetjax.formats import limits
from tests.formats import writers
from tests.formats.test_sheets import LABELLED, LISTED, TABLE
from tests.helpers import FIXTURES, LOTTERIES, PAPER, awkward_game

TALL = [[3, -2], [-1, 4], [2, 1]]
FLAT = 'NFG 1 R "t" { "r" "c" } { 3 2 } 3 -3 -1 1 2 -2 -2 2 4 -4 1 -1'
OUTCOMES = r"""NFG 1 D "a \"b\"
c" { "r" "c" } { { "x" "y" } { "z" } } "remark" { { "won" 5., -1/3 } { "" 9 9 } } 0 1"""
GAM = "2 3 2 3 -1 2 -2 4 1 -3 1 -2 2 -4 -1"
SQUARE = 'NFG 1 R "t" { "r" "c" } { 2 2 } 2 -2 -1 1 -1 1 1.5 -1.5'
REWARDS = [PAPER.rewards.tolist(), PAPER.column_rewards.tolist()]
COACTION = json.dumps(
    {
        "name": "g",
        "seed": 1,
        "metadata": {},
        "reward_matrix": REWARDS,
        "transition_matrix": PAPER.transitions.tolist(),
    }
)
NATIVE = (FIXTURES / "game-v1.json").read_text()


def packed(*single, **named):
    buffer = io.BytesIO()
    np.save(buffer, *single) if single else np.savez_compressed(buffer, **named)
    return buffer.getvalue()


def assert_same_game(actual, expected):
    assert actual.labels == expected.labels
    jax.tree.map(np.testing.assert_array_equal, actual, expected)


@pytest.mark.parametrize(
    ("ending", "content"),
    [
        ("nfg", FLAT),
        ("NFG", FLAT.lower().replace("-", "\u2212").encode("utf-16")),
        ("gam", GAM),
        ("npy", packed(np.asfortranarray(TALL))),
        ("npz", packed(payoffs=TALL, column_payoffs=-np.array(TALL))),
        ("json", json.dumps({"reward_matrix": [TALL, np.negative(TALL).tolist()]})),
    ],
)
def test_one_matrix_game_in_each_format(load, ending, content):
    game = load(ending, content)
    assert game.rewards.tolist() == (-game.column_rewards).tolist() == [TALL]
    assert hj.solve(game).values == pytest.approx([3 / 2])


def test_the_outcome_body_and_a_file_with_no_final_newline(load):
    game = load("nfg", OUTCOMES)
    assert (game.rewards.tolist(), game.column_rewards.tolist()) == (
        [[[0], [5]]],
        [[[0], [-1 / 3]]],
    )
    assert game.labels == ('a "b"\nc', None, (("x", "y"), ("z",)))
    assert hj.solve(load("nfg", SQUARE)).values == pytest.approx([4 / 11])


@pytest.mark.parametrize(
    ("ending", "content"),
    [("json", COACTION), ("npz", packed(rewards=PAPER.rewards, transitions=PAPER.transitions))],
)
def test_a_missing_discount_is_asked_for(load, ending, content):
    with pytest.raises(ValueError, match="no discount; give one"):
        load(ending, content)
    np.testing.assert_array_equal(
        hj.solve(load(ending, content, discount=0.3)).values, hj.solve(PAPER).values
    )


def test_a_version_1_game_opens_whole():
    game = hj.load_game(FIXTURES / "game-v1.json")
    assert game.labels == ("weather", ("calm", "storm"), (("sail", "wait"), ("north", "south")))
    assert (game.discount, game.start.tolist(), game.legal[0][1].tolist()) == (
        0.5,
        [1, 0],
        [False, True],
    )
    assert (game.rewards[0, 0, 1], game.column_rewards[0, 0, 1]) == (0.1, 0.9)
    assert game.transitions[0, 0].tolist() == [[0.75, 0.25], [0, 1]]


@pytest.mark.parametrize(
    ("ending", "content", "message"),
    [
        ("nfg", SQUARE.removesuffix(" 1.5 -1.5"), "8 expected, 6 found"),
        ("nfg", SQUARE + " 1 1", "8 expected, 10 found"),
        ("nfg", SQUARE.replace("1.5", "1,5", 1), "line 1, column 49"),
        ("nfg", SQUARE.replace('"c"', '"c" "d"'), "found '}', not a number of actions"),
        ("nfg", OUTCOMES.replace("0 1", "0 3"), "from 0 to 2"),
        ("nfg", SQUARE.replace("{ 2 2 }", "{ 99999 99999 }"), "above the limit"),
        ("nfg", SQUARE + ' "' + '\\"' * 10**5, "8 expected, 9 found"),
        ("gam", "4 2 2 2 2", "64 expected, 0 found"),
        ("json", NATIVE.replace('"version": 1', '"version": 4'), "newer than"),
        ("json", NATIVE.replace('"legal"', '"leagl"'), "Did you mean 'legal'"),
        ("json", NATIVE.replace("0.1]", "null]"), "rewards is"),
        ("json", "[" * 10**5, "nested"),
        ("npy", packed(np.array([{}])), "Pickles are never loaded"),
        ("npy", packed(np.ones((2, 2, 2))), "no payoff matrix"),
        (
            "npy",
            packed(np.ones((2, 2))).replace(b"(2, 2), }        ", b"(99999, 99999), }"),
            "above the limit",
        ),
        ("xlsx", "PK", "damaged"),
        ("ods", "PK", "unknown kind"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_files_are_refused(load, ending, content, message):
    with pytest.raises(ValueError, match=f"game.{ending}: .*{message}"):
        load(ending, content)


def test_a_version_2_game_opens_whole():
    game = hj.load_game(FIXTURES / "game-v2.json")
    assert game.outcome_rewards[0][0, 0, 1].tolist() == [4, -4]
    assert (game.rewards.tolist(), game.column_rewards.tolist()) == ([[[1, -2]]], [[[-1, 2]]])


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.nfg").open("wb") as file:
        file.truncate(limits.MOST_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 256 MiB"):
        hj.load_game(tmp_path / "huge.nfg")


@st.composite
def matrix_games(draw):
    shape = draw(st.tuples(st.integers(1, 4), st.integers(1, 4)))
    payoffs = draw(
        arrays(float, (2, *shape), elements=st.floats(allow_nan=False, allow_infinity=False))
    )
    words = st.text(
        st.characters(exclude_categories=["Cs"], exclude_characters="\0\r") | st.sampled_from('"\\')
    )
    actions = st.tuples(*(st.lists(words, min_size=size, max_size=size) for size in shape))
    return hj.matrix_game(*payoffs, actions=draw(st.none() | actions), name=draw(words) or None)


@given(matrix_games(), st.sampled_from(["nfg", "json"]))
def test_a_matrix_game_survives_being_written(tmp_path_factory, game, ending):
    hj.save_game(game, path := tmp_path_factory.getbasetemp() / f"written.{ending}")
    assert_same_game(hj.load_game(path), game)


@pytest.mark.parametrize(
    "game", [awkward_game(), hj.games.random(15, 3), hj.games.soccer(), *LOTTERIES], ids=repr
)
def test_a_stochastic_game_survives_being_written(game, tmp_path):
    hj.save_game(game, tmp_path / "game.json")
    assert_same_game(hj.load_game(tmp_path / "game.json"), game)
    with pytest.raises(ValueError, match="save as .json"):
        hj.save_game(game, tmp_path / "game.nfg")


SAMPLES = [
    ("nfg", FLAT),
    ("nfg", OUTCOMES),
    ("gam", GAM),
    ("csv", LABELLED),
    ("csv", TABLE),
    ("csv", LISTED),
    ("json", NATIVE),
    ("json", COACTION),
    ("npy", packed(TALL)),
    ("xlsx", writers.as_workbook(game=TALL)),
    ("npz", packed(rewards=TALL)),
]
SCRAPS = [
    b"",
    *(bytes([x]) for x in b'"{}[],;:\t\n \\-/.0'),
    b"1e999",
    b"99999",
    b"null",
    b"[]",
    b"{}",
]
EDITS = st.tuples(
    st.floats(0, 1), st.integers(0, 12), st.sampled_from(SCRAPS) | st.binary(max_size=3)
)


@settings(max_examples=800)
@given(st.sampled_from(SAMPLES), st.lists(EDITS, min_size=1, max_size=4))
def test_any_damage_gives_a_game_or_our_own_error(load, sample, edits):
    ending, content = sample
    data = bytearray(content if isinstance(content, bytes) else content.encode())
    for share, length, scrap in edits:
        start = int(share * len(data))
        data[start : start + length] = scrap
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
        assert np.isfinite(load(ending, bytes(data), discount=0.5).rewards).all()
