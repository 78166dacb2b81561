"""`hetjax solve`, and the line that describes a game, with any number of agents."""

from pathlib import Path

import numpy as np
import pytest

import hetjax as hj
from hetjax.games.sums import describe
from tests.formats.test_many_players import LONG, STATES


@pytest.mark.parametrize(
    ("content", "line", "is_for_gambit"),
    [
        (LONG, "a row for each joint action: 3 agents, 2 × 3 × 2 actions.", True),
        (STATES, "an sgamesolver table: 3 agents, 3 states, 2 × 1 × 2 actions.", False),
    ],
    ids=["long", "states"],
)
def test_solve_says_what_it_read_and_that_it_needs_two_agents(hetjax, content, line, is_for_gambit):
    Path("game.csv").write_text(content)
    finished = hetjax("solve", "game.csv")
    assert (finished.code, finished.out.strip()) == (2, f"Read game.csv as {line}")
    assert "two agents, but this game has 3" in finished.err
    assert ("Gambit" in finished.err) == is_for_gambit


def test_solve_takes_a_network_of_two_agents(hetjax):
    payoffs = np.array([[3, -1], [-2, 1]])
    hj.save_game(hj.network_game({(0, 1): payoffs, (1, 0): -payoffs.T}), "pair.json")
    assert f"{1 / 7:.10g}" in hetjax("solve", "pair.json").out


def test_the_description_of_many_agents_is_short():
    ring = {(i, i + 1): np.eye(2) for i in range(999)}
    assert describe(hj.network_game(ring)) == "1,000 agents, 2 actions each"
    wider = hj.network_game(ring | {(1000, 0): np.ones((5, 2))})
    assert describe(wider) == "1,001 agents, 2 to 5 actions each"
    assert describe(hj.normal_form_game([[1, 2, 3]])) == "1 agent, 3 actions"
