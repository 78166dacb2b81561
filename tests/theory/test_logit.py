import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.special import entr, softmax

import hetjax as hj
from hetjax.theory import logit, lyapunov
from tests.helpers import PAPER, B, awkward_game

SHAPES = st.tuples(st.integers(1, 5), st.integers(1, 5))
TEMPERATURES = st.sampled_from([0, 4e-6, 1e-3, 0.1, 1, 100])


def assert_is_logit_equilibrium(game, taus, solution, tolerance):
    payoffs = game.rewards + game.discount * game.transitions @ solution.values
    x, y = solution.strategies
    gains = np.einsum("sab,sb->sa", payoffs, y), -np.einsum("sab,sa->sb", payoffs, x)
    np.testing.assert_allclose((x * gains[0]).sum(1), solution.values, rtol=1e-10, atol=1e-11)
    for own, gain, legal, tau in zip((x, y), gains, game.legal, taus, strict=True):
        masked = np.where(legal, gain, -np.inf)
        if tau:
            np.testing.assert_allclose(own, softmax(masked / tau, 1), atol=tolerance)
        else:
            np.testing.assert_allclose((own * gain).sum(1), masked.max(1), atol=tolerance)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
@pytest.mark.parametrize(
    ("taus", "expected"),
    [
        ((1, 1), (0.542741959, 0.310198017)),
        ((1, 0.1), (0.443994688, 0.253576393)),
        ((1e-3, 1e-3), (0.428702356, 0.285673265)),
        ((1e-6, 1e-6), (0.428571559, 0.285714245)),
    ],
)
def test_known_equilibria_at_every_scale(scale, taus, expected):
    x, y = hj.solve(hj.matrix_game(scale * B), np.multiply(scale, taus)).strategies
    np.testing.assert_allclose([x[0, 0], y[0, 0]], expected, atol=1e-9)


@given(arrays(int, SHAPES, elements=st.integers(-2, 2)), TEMPERATURES, TEMPERATURES)
def test_degenerate_matrix_games_at_any_pair_of_temperatures(payoffs, first, second):
    game = hj.matrix_game(payoffs)
    assert_is_logit_equilibrium(game, (first, second), hj.solve(game, (first, second)), 1e-8)


@pytest.mark.parametrize("taus", [(1e-6, 1e-6), (0.002, 0), (0, 0.05), (0.05, 0.3)])
@pytest.mark.parametrize("discount", [0.3, 0.999])
def test_stochastic_games_with_masks_or_successor_lists(taus, discount):
    source = awkward_game()
    masked = hj.stochastic_game(source.rewards, source.transitions, discount, legal=source.legal)
    for game in (masked, hj.games.random(5, 3, discount), hj.games.random_sparse(20, 2, discount)):
        assert_is_logit_equilibrium(game, taus, hj.solve(game, taus), 1e-5)


def test_the_regularised_value_adds_the_entropies():
    pennies = hj.matrix_game([[1, -1], [-1, 1]]).with_discount(0.9)
    value = hj.solve(pennies, (0.5, 0.2), regularised=True).values
    np.testing.assert_allclose(value, 0.3 * np.log(2) / 0.1)
    solution = hj.solve(PAPER, 0.1, regularised=True)
    x, y = solution.strategies
    worth = np.einsum(
        "sa,sab,sb->s", x, PAPER.rewards + 0.3 * PAPER.transitions @ solution.values, y
    )
    np.testing.assert_allclose(solution.values, worth + 0.1 * (entr(x) - entr(y)).sum(1))


@pytest.mark.parametrize("seed", range(10))
def test_lemma_1_on_random_general_sum_games(seed):
    rng = np.random.default_rng(seed)
    first, second = rng.normal(size=(2, 3, 4))
    game, taus = hj.matrix_game(first, second), rng.random(2)
    plain, smooth = (lyapunov.regularised_values(game, x) for x in ((0, 0), taus))
    for values in (plain, smooth):
        assert (first + second).min() <= sum(values) <= (first + second).max()
    assert -taus[1] * np.log(4) <= smooth[0] - plain[0] <= taus[0] * np.log(3)


def test_an_unconverged_point_is_an_error(monkeypatch):
    monkeypatch.setattr(logit, "MOST_ITERATIONS", 2)
    with pytest.raises(ValueError, match="could only certify"):
        hj.solve(PAPER, 0.1)


@pytest.mark.parametrize("tau", [-1, (1, 2, 3), np.nan])
def test_bad_temperatures_are_refused(tau):
    with pytest.raises(ValueError, match="tau is"):
        hj.solve(PAPER, tau)
