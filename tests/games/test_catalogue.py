import numpy as np
import pytest

import hetjax as hj


@pytest.mark.parametrize(
    ("name", "value", "strategy"),
    [
        ("matching_pennies", 0, [1 / 2] * 2),
        ("rock_paper_scissors", 0, [1 / 3] * 3),
        ("blotto", 14 / 9, [4 / 9, 0, 1 / 9, 0, 4 / 9]),
        ("big_match", 50, [1 / 101, 100 / 101]),
    ],
)
def test_known_values(name, value, strategy):
    solution = hj.solve(getattr(hj.games, name)())
    assert solution.values[0] == pytest.approx(value, abs=1e-9)
    np.testing.assert_allclose(solution.strategies[0][0], strategy, atol=1e-9)


def test_paper_beats_rock():
    game = hj.games.rock_paper_scissors()
    assert game.rewards[0, *map(game.labels.actions[0].index, ("paper", "rock"))] == 1


def test_shapleys_game_has_a_uniform_equilibrium_that_fictitious_play_misses():
    game = hj.games.shapley()
    assert hj.exploitability(game, np.full((2, 3), 1 / 3)) == pytest.approx(0, abs=1e-15)
    assert game.rewards.mean() == game.column_rewards.mean() == pytest.approx(1 / 3)
    agents = hj.fictitious_play(initial_q=[1, 0, 0]), hj.fictitious_play(initial_q=[0, 1, 0])
    run = hj.simulate(game, agents, 3000, 1, record=1, backend="numpy")
    assert hj.diagnose(run).exploitability > 0.1


def test_the_random_families_have_what_they_promise():
    near = hj.games.near_zero_sum((3, 4), rho=0.1)
    assert abs(near.rewards + near.column_rewards).max() == pytest.approx(0.1)
    assert hj.guarantees(hj.games.random_sparse(200), [hj.LocalQ()] * 2).applies
    with pytest.raises(ValueError, match="random_sparse"):
        hj.games.random(10**6)
