"""Files of any number of players."""

import warnings

import numpy as np
import pandas as pd
import pytest

import hetjax as hj
from hetjax.checks import InputError
from tests.formats.test_game_files import packed
from tests.formats.writers import as_text, as_workbook

# Agent i is paid the digits i, a1, a2, a3, so a payoff tells its own place.
SHAPE = 2, 3, 2
PAYOFFS = np.tensordot([1000, 100, 10, 1], np.indices((3, *SHAPE)), 1) + 1000
LABELS = ("up", "down"), ("left", "mid", "right"), ("in", "out")
DIGITS = [0, 100, 10, 110, 20, 120, 1, 101, 11, 111, 21, 121]  # agent 1's action changes fastest
HEAD = 'NFG 1 R "three" { "a" "b" "c" }'
FLAT = f"{HEAD} {{ 2 3 2 }} " + " ".join(f"{1000 + x} {2000 + x} {3000 + x}" for x in DIGITS)
OUTCOMES = (
    f'{HEAD} {{ {{ "up" "down" }} {{ "left" "mid" "right" }} {{ "in" "out" }} }} {{ '
    + " ".join(f'{{ "" {1000 + x}, {2000 + x}, {3000 + x} }}' for x in DIGITS[::-1])
    + " } 12 11 10 9 8 7 6 5 4 3 2 1"
)
GAM = "3\n2 3 2\n" + " ".join(str(1000 * agent + x) for agent in (1, 2, 3) for x in DIGITS)
STATES = """state,a_p2,a_p0,a_p1,u_p0,u_p1,u_p2,to_state
delta,,,,0.5,0.5,0.5,
dry,wait,sow,buy,1,2,3,"dry: 0.25, wet: 0.75"
dry,go,sow,buy,4,5,6,wet
wet,go,reap,buy,7,8,9,dry: 0.5
"""


def long_rows(columns=range(6), labels=LABELS, payoffs=PAYOFFS):
    """List a game. With N agents, columns 0 to N - 1 are the actions, and the rest the payoffs."""
    rows = [
        [*(own[a] for own, a in zip(labels, play, strict=True)), *payoffs[:, *play].tolist()]
        for play in np.ndindex(payoffs.shape[1:])
    ]
    return [[row[i] for i in columns] for row in rows]


def long_text(header, columns=range(6), labels=LABELS):
    return f"{header}\n{as_text(long_rows(columns, labels))}"


def table_of(game):
    """Return the payoffs of a game of one state. `game.payoffs` would compile a program."""
    return game.recipe.arguments["rewards"][:, 0]


LONG = long_text("a1,a2,a3,u1,u2,u3")
NUMBERED = [range(count) for count in SHAPE]


@pytest.mark.parametrize(
    ("ending", "content"),
    [
        ("nfg", FLAT),
        ("nfg", OUTCOMES),
        ("gam", GAM),
        ("npz", packed(payoffs=PAYOFFS)),
        ("csv", LONG),
        ("xlsx", as_workbook(game=[["p1", "p2", "p3", "pay1", "pay2", "pay3"], *long_rows()])),
    ],
    ids=range(6),
)
def test_one_game_in_each_format(load, ending, content):
    game = load(ending, content, discount=0.5)
    assert (game.payoffs[:, 0].tolist(), game.discount) == (PAYOFFS.tolist(), 0.5)
    assert game.labels.actions == (None if content in (FLAT, GAM) or ending == "npz" else LABELS)
    with pytest.raises(ValueError, match="every agent's payoffs; symmetric"):
        load(ending, content, symmetric=True)
    with pytest.warns(UserWarning, match="diagonal=1.0 .* was not used"):
        load(ending, content, diagonal=1)


def test_a_game_of_one_player(load):
    for ending, content in [("nfg", 'NFG 1 R "" { "a" } { 3 } 4 5 6'), ("gam", "1 3 4 5 6")]:
        assert load(ending, content).payoffs.tolist() == [[[4, 5, 6]]]


@pytest.mark.parametrize("labels", [LABELS, NUMBERED])
@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("action 1,reward 1,action 2,reward 2,action 3,reward 3", [0, 3, 1, 4, 2, 5]),
        ("a3,a1,a2,u2,u3,u1", [2, 0, 1, 4, 5, 3]),
        ("a0,a1,a2,u1,u2,u3", range(6)),
        ("q1,pi1,q2,pi2,q3,pi3", [0, 3, 1, 4, 2, 5]),
        ("Ann,Bo,Cy,Cy pay,Ann pay,Bo pay", [0, 1, 2, 5, 3, 4]),
        ("Аня,Боря,Вера,приз Боря,приз Вера,приз Аня", [0, 1, 2, 4, 5, 3]),
        ("a_A,a_B,a_C,u_B,u_A,u_C", [0, 1, 2, 4, 3, 5]),
        ("row,col,page,u1,u2,u3", range(6)),
    ],
)
def test_each_agent_gets_its_own_columns(load, header, columns, labels):
    game = load("csv", long_text(header, columns, labels))
    assert table_of(game).tolist() == PAYOFFS.tolist()


def test_a_dataframe_with_the_actions_in_columns_or_in_its_index():
    frame = pd.DataFrame(long_rows(), columns=["Ann", "Bo", "Cy", "u1", "u2", "u3"])
    for source in (frame, frame.set_index(["Ann", "Bo", "Cy"])):
        game = hj.load_game(source)
        assert (game.payoffs[:, 0].tolist(), game.labels.actions) == (PAYOFFS.tolist(), LABELS)


def test_a_long_table_of_thirteen_agents(load):
    payoffs = np.indices([2] * 13) * 5 + 2
    names = [f"{kind}{agent}" for kind in "au" for agent in range(1, 14)]
    game = load("csv", as_text([names, *long_rows(range(26), [(0, 1)] * 13, payoffs)]))
    np.testing.assert_array_equal(table_of(game), payoffs)


@pytest.mark.parametrize(
    ("header", "doubt"),
    [
        ("Ann,Bo,Cy,payoff,seconds,moves", "different things"),
        ("Ann,Bo,Cy,x,y,z", "different things"),  # their ranges lie apart
        ("Ann,Bo,Cy,pay Bo,pay Anne,pay Cyd", "another order"),
    ],
)
def test_columns_that_may_not_be_their_agents_payoffs_are_named(load, header, doubt):
    with pytest.warns(UserWarning, match=doubt):
        load("csv", long_text(header))


@pytest.mark.parametrize(
    ("ending", "content", "message"),
    [
        ("csv", LONG.rsplit("down", 1)[0], r"no row for the actions \('down', 'right', 'out'\)"),
        ("csv", LONG + "up,left,out,0,0,0", "line 14 repeats the actions of line 3"),
        ("csv", long_text("a1,a2,a3,payoff", range(4)), "give each agent a column of payoffs"),
        ("csv", long_text("a1,a2,a3,u1,u2", range(5), NUMBERED), "each agent a column of actions"),
        ("csv", long_text("a1,a3,u1,u2,u3", [0, 2, 3, 4, 5]), "each agent a column of actions"),
        ("csv", long_text("Ann,Bo,run,x,y,z"), "is not a finite number"),
        ("csv", as_text(long_rows(labels=NUMBERED)), "ambiguous.*joint action.*layout='long'"),
        ("csv", STATES + "wet,wait,sow,buy,0,0,0,", "'wet' has no row for the actions"),
        ("csv", STATES.replace("0.5,0.5,0.5", "0.5,0.5,0.9"), "discounts differ"),
        ("nfg", FLAT.removesuffix(" 3121"), "36 expected, 35 found"),
        ("nfg", OUTCOMES.replace(", 3121", ""), "not a finite number"),
        ("nfg", f"{HEAD} {{ 200 200 200 }}", "3 × 200 × 200 × 200 entries, above the limit"),
        ("gam", "99" + " 1" * 198, "99 players"),
        ("npz", packed(payoffs=np.moveaxis(PAYOFFS, 0, -1)), "moveaxis"),
        ("npy", packed(PAYOFFS), r"numpy.savez, as payoffs\[agent"),
        ("json", str(PAYOFFS.tolist()), "normal_form_game"),
        ("json", f'{{"reward_matrix": {PAYOFFS.tolist()}}}', "two players"),
    ],
    ids=range(17),
)
def test_a_refusal_names_its_cause(load, ending, content, message):
    with pytest.raises(ValueError, match=message):
        load(ending, content)


def test_a_long_table_is_read_rightly_or_flagged(load):
    """Tables of 3 or 4 agents, perhaps with no header, a hole, repeats or too few payoffs."""
    read_in_silence = 0
    for rng in map(np.random.default_rng, range(150)):
        agents, fault = rng.integers(3, 5), rng.integers(6)
        payoffs = rng.integers(-9, 10, (agents, *rng.integers(2, 4, agents)))
        kind = ["abc", (0, 1, 2), (1, 2, 3), (10, 20, 30)][rng.integers(4)]
        stems = [("a", "u"), ("price", "profit"), ("x", "y"), None][rng.integers(4)]
        width = rng.integers(agents + 1, 2 * agents) if fault == 0 else 2 * agents
        rows = long_rows(range(width), [kind] * agents, payoffs) * (2 if fault == 1 else 1)
        if fault == 2:
            del rows[rng.integers(len(rows))]
        rows = [rows[i] for i in rng.permutation(len(rows))] if rng.integers(2) else rows
        names = [f"{stem}{i + 1}" for stem in stems or () for i in range(agents)][:width]
        try:
            with warnings.catch_warnings(action="error"):
                game = load("csv", as_text([names, *rows]))
        except (InputError, UserWarning):
            continue
        assert (game.agents, fault > 2) == (agents, True), rows
        order = [np.argsort(own) for own in game.labels.actions]
        np.testing.assert_array_equal(table_of(game)[:, *np.ix_(*order)], payoffs)
        read_in_silence += 1
    assert read_in_silence > 40


@pytest.mark.parametrize("is_pooled", [True, False])
def test_an_sgamesolver_table_of_three_players(load, is_pooled):
    game = load("csv", STATES, pool_actions=is_pooled)
    assert (game.labels.states, game.start.tolist()) == (("dry", "wet", "(end)"), [0.5, 0.5, 0])
    assert game.shape == (3, 2 if is_pooled else 1, 1, 2)
    assert game.legal[2].tolist() == [[1, 1], [0, 1] if is_pooled else [1, 0], [1, 0]]
    # Agent 3 waits. Then dry = r + (dry / 4 + 3 wet / 4) / 2, and wet = r' + dry / 4.
    dry = (np.array([1, 2, 3]) + 3 / 8 * np.array([7, 8, 9])) * 32 / 25
    strategies = [np.eye(own.shape[1])[own.argmax(1)] for own in game.legal]
    values = hj.evaluate(game, strategies).values
    np.testing.assert_allclose(values, np.transpose([dry, [7, 8, 9] + dry / 4, [0, 0, 0]]))


def test_the_transitions_of_three_players_are_refused_before_they_are_made(load):
    rows = [[f"s{s}", 0, 0, 0, 1, 1, 1, "s0"] for s in range(4097)]
    with pytest.raises(ValueError, match="4,097 × 1 × 1 × 1 × 4,097 entries"):
        load("csv", STATES.split("dry")[0] + as_text(rows))


def test_arrays_of_a_markov_game(load):
    rewards = np.stack([PAYOFFS, -PAYOFFS], 1)
    arrays = {f"actions{seat + 1}": own for seat, own in enumerate(LABELS)}
    content = packed(rewards=rewards, transitions=np.full((2, *SHAPE, 2), 0.5), **arrays)
    with pytest.raises(ValueError, match="no discount"):
        load("npz", content)
    game = load("npz", content, discount=0.25)
    assert (game.payoffs.tolist(), game.labels.actions) == (rewards.tolist(), LABELS)


@pytest.mark.parametrize("header", [[], [f"c{j}" for j in range(8)]])
def test_a_matrix_of_zeros_and_ones_that_lists_a_grid_still_loads(load, header):
    rows = [[i >> j & 1 for j in range(8)] for i in range(16)]
    with pytest.warns(UserWarning, match="layout='long'"):
        assert load("csv", as_text([header, *rows])).rewards[0].tolist() == rows
