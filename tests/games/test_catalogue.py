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


def test_the_prisoners_dilemma():
    game = hj.games.prisoners_dilemma()
    assert game.rewards[0].tolist() == game.column_rewards[0].T.tolist() == [[3, 0], [5, 1]]
    with pytest.raises(ValueError, match="temptation > reward"):
        hj.games.prisoners_dilemma(temptation=2)


def test_the_cheaper_firm_sells_and_a_tie_splits():
    game = hj.games.bertrand(3, 2, 6, cost=1)
    assert game.rewards[0].tolist() == [[0.5, 1, 1], [0, 1.5, 3], [0, 0, 2.5]]
    assert float(hj.games.bertrand().labels.actions[0][21]) == pytest.approx(2.1291, abs=5e-5)


def test_logit_pricing_has_the_published_prices_and_profits():
    ends = hj.games.logit_pricing(2, margin=0)
    np.testing.assert_allclose(np.array(ends.labels.actions[0], float), [1.472927, 1.924981], 1e-6)
    np.testing.assert_allclose(np.diag(ends.rewards[0]), [0.22293, 0.33749], atol=5e-6)
    prices = np.array(hj.games.logit_pricing().labels.actions[1], float)
    np.testing.assert_allclose(prices, np.linspace(1.427722, 1.970186, 15), 1e-6)


def test_no_other_price_beats_the_nash_price_whatever_the_market():
    game = hj.games.logit_pricing(301, quality=5, outside=1, differentiation=0.7, cost=2, margin=1)
    assert (game.rewards[0, :, 100].argmax(), np.diag(game.rewards[0]).argmax()) == (100, 200)


def test_whole_goals_have_the_same_expectation():
    usual, whole = hj.games.soccer(), hj.games.soccer(whole_goals=True)
    np.testing.assert_array_equal(whole.rewards, usual.rewards)
    assert set(whole.outcome_rewards[0].ravel()) == {-1, 0, 1}
    assert usual.outcome_rewards is None
