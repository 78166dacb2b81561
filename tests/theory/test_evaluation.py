import numpy as np
import pytest

import hetjax as hj
from hetjax.theory import long_run
from tests.helpers import awkward_game

DILEMMA = hj.matrix_game([[3, 0], [5, 1]], [[3, 5], [0, 1]], actions=(["C", "D"], ["C", "D"]))
#: By the last play: CC, CD, DC, DD.
COPIES_2, COPIES_1 = np.eye(2)[[0, 1, 0, 1]], np.eye(2)[[0, 0, 1, 1]]


@pytest.fixture(params=["by elimination", "by classes"])
def _either_method(request, monkeypatch):
    monkeypatch.setattr(long_run, "_MOST_DENSE_STATES", 100 * (request.param == "by elimination"))


def chain(moves, rewards):
    game = hj.stochastic_game(np.reshape(rewards, (-1, 1, 1)), np.array(moves)[:, None, None], 0.5)
    return hj.evaluate(game, ([1], [1]))


@pytest.mark.usefixtures("_either_method")
def test_tit_for_tat_cooperates_feuds_or_alternates():
    game = hj.repeated_game(DILEMMA, discount=0.5)
    earned = hj.evaluate(game, (COPIES_2, COPIES_1))
    assert game.labels.states == ("C, C", "C, D", "D, C", "D, D")
    np.testing.assert_allclose(earned.average, [[3, 2.5, 2.5, 1]] * 2)
    # After C, D agent 1 gets 5, 0, 5, ...: 5 / (1 - 1/4).
    np.testing.assert_allclose(earned.values, [[6, 20 / 3, 10 / 3, 2], [6, 10 / 3, 20 / 3, 2]])


@pytest.mark.usefixtures("_either_method")
def test_a_passing_state_earns_what_its_classes_do():
    moves = [[0.5, 0.125, 0.375, 0], [0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 0.5, 0.5]]
    np.testing.assert_allclose(chain(moves, [99, 8, 3, 6]).average[0], [5.75, 8, 5, 5])


def test_a_tiny_chance_of_leaving_a_cycle_decides_the_long_run():
    moves = [[0, 1, 0, 0], [1, 0, 1e-200, 0], [0, 0, 0, 1], [3e-200, 0, 1, 0]]
    np.testing.assert_allclose(chain(moves, [4, 4, 0, 0]).average[0], 3, rtol=1e-14)


@pytest.mark.usefixtures("_either_method")
@pytest.mark.parametrize("seed", range(20))
def test_random_chains_against_powers_of_their_lazy_matrix(seed):
    rng = np.random.default_rng(seed)
    moves = np.eye(9)[rng.integers(9, size=9)] + rng.random((9, 9)) * (rng.random((9, 9)) < 0.06)
    moves, rewards = moves / moves.sum(1, keepdims=True), rng.normal(size=9)
    limit = np.linalg.matrix_power((moves + np.eye(9)) / 2, 2**16)
    earned = chain(moves, rewards)
    np.testing.assert_allclose(earned.average[0], limit @ rewards, atol=1e-9)
    np.testing.assert_allclose(earned.values[0], np.linalg.solve(np.eye(9) - moves / 2, rewards))


def test_a_batch_is_its_members_one_by_one():
    game, rng = awkward_game(), np.random.default_rng(0)
    x, y = (rng.random((4, 5, *legal.shape)) * legal for legal in game.legal)
    x, y = (own / own.sum(-1, keepdims=True) for own in (x, y))
    batch, one = hj.evaluate(game, (x, y[0])), hj.evaluate(game, (x[3, 2], y[0, 2]))
    assert batch.values.shape == batch.average.shape == (4, 5, 2, 3)
    np.testing.assert_allclose([batch.values[3, 2], batch.average[3, 2]], [one.values, one.average])
    with pytest.raises(ValueError, match="no strategy"):
        hj.evaluate(game, (x, 2 * y))


@pytest.mark.parametrize(("memory", "state", "following"), [(0, 0, 0), (1, 4, 5), (2, 13, 11)])
def test_the_state_is_the_last_plays(memory, state, following):
    payoffs = np.arange(6).reshape(2, 3)
    game = hj.repeated_game(hj.matrix_game(payoffs), memory, discount=0.9)
    assert (game.shape, game.discount) == ((6**memory, 2, 3), 0.9)
    assert game.transitions[state, 1, 2, following] == 1  # 13 is (2, 1), and 11 is (1, 5)
    assert (game.rewards == payoffs).all()


@pytest.mark.parametrize(
    ("game", "memory", "message"),
    [
        (awkward_game(), 1, "give a matrix game"),
        (DILEMMA, 30, "shorter"),
        (DILEMMA, -1, "memory is"),
    ],
)
def test_what_cannot_be_repeated_is_refused(game, memory, message):
    with pytest.raises(ValueError, match=message):
        hj.repeated_game(game, memory, discount=0.9)
