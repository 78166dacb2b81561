"""Configs with any number of agents: their tables for agents, and the forms of their games."""

import numpy as np
import pytest

import hetjax as hj
from tests.experiment.test_config import load  # noqa: F401 (a fixture)

FIVE = 'stages = 100\n[game]\nname = "cournot"\nfirms = 5\n'


@pytest.fixture
def grid(load):  # noqa: F811
    return lambda *given: load(*given).grid


def test_one_agents_table_overrides_the_table_of_all_key_by_key(grid):
    text = """
        [agents]
        rule = "individual_q"
        tau = { rate = 0.5, scale = 9, clock = "stage" }
        alpha = 0.1
        [Agent2]
        alpha = 0.2
        [agent3]
        rule = "Individual_Q"
        tau = { scale = 2 }
        [agent5]
        rule = "q_learning"
        epsilon = 0.3
    """
    usual, cool = (hj.Exponential(0.5, scale, clock="stage") for scale in (9, 2))
    assert grid(FIVE + text, "agent4.tau=7").agents == (
        hj.individual_q(usual, alpha=0.1),
        hj.individual_q(usual, alpha=0.2),
        hj.individual_q(cool, alpha=0.1),
        hj.individual_q(7, alpha=0.1),
        hj.QLearning(0.3),
    )


def test_a_table_of_all_that_names_no_rule_sets_every_rule(grid):
    found = grid(FIVE, "agents.alpha=0.1", "agent1.rule=q_learning").agents
    assert found == (hj.QLearning(alpha=0.1), *[hj.LocalQ(alpha=0.1)] * 4)


def test_a_config_for_two_warns_in_a_larger_game(grid):
    text = FIVE + "[agent1]\ntau = 1\n[agent2]\ntau = 1\n"
    with pytest.warns(UserWarning, match="sets two agents, but the game has 5"):
        assert grid(text).agents[2] == hj.LocalQ()
    assert grid(text + "[agents]").agents[2] == hj.LocalQ()


def test_scenarios_swap_one_agent_or_all_and_a_games_parameter_is_a_key(grid):
    text = """
        [agents]
        tau = 0.5
        [sweep]
        cost = [2]
        who.one.agent12 = { rule = "q_learning" }
        who.all = { agents = { rule = "q_learning", epsilon = 0.2 }, agent1 = { alpha = 0.5 } }
    """
    one, every = grid(FIVE + text, "game.firms=12").cells([0, 1])
    assert one.agents == (*[hj.LocalQ(tau=0.5)] * 11, hj.QLearning())
    assert every.agents == (hj.QLearning(0.2, alpha=0.5), *[hj.QLearning(0.2)] * 11)
    assert one.game.parameters["cost"] == 2


@pytest.mark.parametrize("agents", [1, 2, 3])
def test_payoffs_and_rewards_have_the_agents_on_their_first_axis(grid, agents):
    random = np.random.default_rng(agents)
    table = random.integers(9, size=(agents, 3, *[2] * agents))
    moves = np.eye(3)[random.integers(3, size=table.shape[1:])].tolist()
    for key in ("rewards", "payoffs"):
        text = f"stages = 1\n[game]\n{key} = {table.tolist()}\ntransitions = {moves}\ndiscount = 0"
        np.testing.assert_array_equal(grid(text).game.payoffs, table)
    text = f"stages = 1\n[game]\npayoffs = {table[:, 0].tolist()}\nmemory = 1\ndiscount = 0.5"
    np.testing.assert_array_equal(grid(text).game.payoffs, table[:, [0] * 2**agents])


def test_rewards_that_fit_both_forms_stay_agent_1s_and_a_warning_says_so(grid):
    table, moves = np.arange(16).reshape(2, 2, 2, 2), np.full((2, 2, 2, 2), 0.5).tolist()
    text = f"stages = 1\n[game]\nrewards = {table.tolist()}\ntransitions = {moves}\ndiscount = 0"
    with pytest.warns(UserWarning, match="call them payoffs"):
        np.testing.assert_array_equal(grid(text).game.payoffs, [table.mean(-1), -table.mean(-1)])
    np.testing.assert_array_equal(grid(text.replace("rewards", "payoffs")).game.payoffs, table)


def test_edges_make_a_network(grid):
    text = """stages = 1
        [game]
        edges = [[0, 1, [[1, -1], [-1, 1]]], [1, 2, [[1, -1], [-1, 1]]], [2, 0, [[-1, 1], [1, -1]]]]
    """
    np.testing.assert_array_equal(grid(text).game.payoffs, hj.games.jordans_pennies().payoffs)
    assert grid(text, "game.memory=1", "game.discount=0.5").game.shape == (8, 2, 2, 2)


def test_the_last_stages_can_be_recorded(load):  # noqa: F811
    assert load(FIVE, "record.last=3").recorded_stages.tolist() == [98, 99, 100]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FIVE + "[agent7]", "agent7: the game has only 5 agents"),
        (FIVE + "[agent0]", "agent0: unknown key"),
        (FIVE + "[[agents]]", "The game decides how many"),
        (FIVE + "[agents]\ntau = -1\n[agent2]\n[agent3]", "agents.tau: tau is -1"),
        (FIVE + "[agents]\nrule = 'q_lerning'\n[agent2]", "agents.rule: .* 'q_learning'"),
        (
            FIVE + "[agents]\ntheta = 0\n[agent2]\nrule = 'q_learning'",
            "agent2.rule: .*agents.theta",
        ),
        (FIVE + "[agents]\nrule = 'individual_q'\n[agent2]\ntau = 1", "agents.tau: missing"),
        (FIVE + "[sweep]\ntau6 = [1]", "sweep.tau6"),
        (FIVE + "[sweep]\nwho.a.agent6 = {}", "agent6"),
        (FIVE + "slope = 'steep'\n[sweep]\ncost = [1]\ntau5 = [1]", "game: slope"),
        ("record.last = 101\n" + FIVE, "record: last is 101"),
        ("record.first = 1\n" + FIVE, "record: .* last = 100"),
        (
            "stages = 1\ngame.name = 'blotto'\nagents.tau = 1\nagent1.tau = 2\nagent2.tau = 3",
            "agents.tau: every agent's own table overrides this",
        ),
        ("stages = 1\ngame.rewards = [[[1]], [[1]]]", "give payoffs"),
        ("stages = 1\ngame.edges = [[0, [[1]]]]", r"\[i, j, matrix\]"),
        ("stages = 1\ngame.edges = [[0, 1, [[1]]], [0, 1, [[2]]]]", "each edge once"),
        ("stages = 1\ngame.edges = [[1, 2, [[1]]]]", "number the agents from 0"),
    ],
)
def test_a_fault_is_reported_once_and_alone(grid, text, message):
    with pytest.raises(ValueError, match=f"(?s)has a fault:.*{message}"):
        grid(text)
