import math

import nashpy
import numpy as np
import optax
import pytest
from scipy import special

import hetjax as hj
from tests.helpers import PAPER, B, awkward_game

COOL = hj.LocalQ(tau=0.002)


def reasons(game, *agents):
    promise = hj.guarantees(game, agents)
    assert promise.applies == (not promise.reasons)
    return " ".join(promise.reasons)


@pytest.mark.parametrize("order", [1, -1])
def test_the_papers_bands_from_either_seat(order):
    assert hj.guarantees(PAPER, (COOL, hj.individual_q(0.002))[::order]).band == pytest.approx(
        0.016834, abs=5e-7
    )
    slow = hj.LocalQ(tau=0.002, alpha=hj.Power(0.96, 0.92), beta=hj.Power(1, 0.96))
    promise = hj.guarantees(PAPER, (COOL, slow)[::order])
    assert promise.band == pytest.approx(0.019804, abs=5e-7)
    assert promise.d == pytest.approx(0.92**0.96)


@pytest.mark.parametrize(
    ("game", "second", "expected"),
    [
        (PAPER.with_discount(0.5), COOL, "not below d/2 = 0.5"),
        (PAPER.with_discount(0.9), COOL, "not below d/2"),
        (PAPER, hj.LocalQ(alpha=hj.Power(0.96, scale=0.5)), "not below d/2 = 0.25"),
        (PAPER, hj.LocalQ(alpha=hj.Power(0.9)), "not comparable"),
        (PAPER, hj.LocalQ(tau=1, alpha=hj.Power(0.5)), "Assumption 1 fails: agent 2's alpha"),
        (PAPER, hj.LocalQ(beta=hj.Power(1.1)), "Assumption 2 fails"),
        (PAPER, hj.LocalQ(beta=hj.Power(0.96)), "Assumption 3 fails"),
        (PAPER, hj.LocalQ(theta=0.5), "never explores"),
        (PAPER, hj.LocalQ(knows_model=False), "never explores"),
        (PAPER, hj.LocalQ(alpha=optax.constant_schedule(0.1)), "cannot be checked"),
        (PAPER, hj.Stationary([1, 0]), "not fully mixed"),
        (PAPER.with_discount(0.5), hj.Stationary([0.5, 0.5]), "not below 1/2"),
        (awkward_game(), COOL, "not zero-sum"),
    ],
)
def test_an_unmet_assumption_is_named_and_leaves_no_band(game, second, expected):
    assert expected in reasons(game, COOL, second)
    assert hj.guarantees(game, (COOL, second)).band is None


@pytest.mark.parametrize(
    ("leaves", "connected"),
    [
        ([[1, 1], [1, 1]], {(0, 0), (0, 1), (1, 0), (1, 1)}),
        ([[1, 0], [1, 0]], {(0, 1), (1, 1)}),  # agent 2 can stay, so it must explore
        ([[1, 0], [0, 1]], {(0, 1), (1, 0), (1, 1)}),  # either agent's exploration will do
        ([[1, 0], [0, 0]], {(1, 1)}),
        ([[0, 0], [0, 0]], set()),
    ],
)
def test_assumption_4_depends_on_who_explores(leaves, connected):
    to_second = np.array([leaves, np.zeros((2, 2))])
    game = hj.stochastic_game([B, B], np.stack([1 - to_second, to_second], -1), 0.1)
    for taus in np.ndindex(2, 2):
        found = reasons(game, *(hj.LocalQ(tau=tau) for tau in taus))
        assert ("Assumption 4" not in found) == (taus in connected)


def test_a_stationary_opponent_gets_corollary_3():
    promise = hj.guarantees(PAPER, (hj.Stationary([0.5, 0.5]), hj.LocalQ(tau=0.1)))
    assert promise.results == {"Corollary 3": ()}
    assert promise.band == pytest.approx(1.7 * 0.1 * math.log(2) / (0.7 * 0.4))


def test_fictitious_play_is_covered_in_a_matrix_game_though_its_v_has_no_band():
    promise = hj.guarantees(hj.matrix_game(B), [hj.fictitious_play()] * 2)
    assert promise.applies
    assert promise.band is None
    assert promise.results["Theorem 1"] == ()
    assert "Assumption 3" in promise.results["Theorem 2"][0]


def test_corollary_1_gives_the_agent_with_the_larger_step_the_weight_d():
    agents = hj.LocalQ(), hj.LocalQ(alpha=hj.Power(0.96, scale=0.5))
    promise = hj.guarantees(hj.matrix_game(B, -B + [[0.1, 0], [0, 0]]), agents)
    np.testing.assert_allclose(promise.intervals, [[-0.4, 0.4], [-0.6, 0.2]])


def test_no_discount_on_the_boundary_is_covered_however_it_rounds():
    for hundredths in range(1, 50):
        game, d = PAPER.with_discount(hundredths / 100), hundredths / 50
        for steps in (hj.Power(0.96, scale=d), hj.Power(0.96, rate=d ** (-1 / 0.96))):
            for order in (1, -1):
                assert "not below d/2" in reasons(game, *(COOL, hj.LocalQ(alpha=steps))[::order])


@pytest.mark.parametrize(
    ("game", "second", "expected"),
    [
        (PAPER.with_discount(0.7 - 0.2), hj.Stationary([0.5, 0.5]), "not below 1/2"),
        (PAPER, hj.Stationary([1, 1 - 0.7 - 0.3]), "not fully mixed"),
        (PAPER, hj.LocalQ(tau=1, alpha=hj.Power(1.1 - 0.6)), "Assumption 1 fails"),
        (PAPER, hj.LocalQ(beta=hj.Power(np.nextafter(0.96, 1))), "Assumption 3 fails"),
        (hj.stochastic_game([B, B], np.full((2, 2, 2, 2), [1, 5e-17]), 0.1), COOL, "Assumption 4"),
    ],
)
def test_rounding_is_resolved_against_a_claim(game, second, expected):
    assert expected in reasons(game, COOL, second)


def test_corollary_3s_band_is_theorem_2s_against_an_opponent_with_one_action():
    learner, game = hj.LocalQ(tau=0.1), hj.games.random(3, (4, 1), 0.4)
    bands = [hj.guarantees(game, (learner, x)).band for x in (learner, hj.Stationary([1]))]
    assert bands == pytest.approx([1.6 * 0.1 * math.log(4) / (0.6 * 0.2)] * 2)


@pytest.mark.parametrize("seed", range(8))
def test_the_logit_limit_is_inside_corollary_3s_band(seed):
    game, rng = hj.games.random(3, 3, 0.45 * seed / 7, seed), np.random.default_rng(seed)
    fixed, tau = rng.dirichlet(np.ones(3), 3), 0.05 * (1 + seed)
    rewards, moves = (
        np.einsum("sab...,sb->sa...", x, fixed) for x in (game.rewards, game.transitions)
    )
    best = smooth = np.zeros(3)
    for _ in range(60):
        best, q = (
            (rewards + game.discount * moves @ best).max(1),
            rewards + game.discount * moves @ smooth,
        )
        smooth = (special.softmax(q / tau, 1) * q).sum(1)
    band = hj.guarantees(game, (hj.LocalQ(tau=tau), hj.Stationary(fixed))).band
    assert 0 < abs(smooth - best).max() < band


@pytest.mark.parametrize("seed", range(6))
def test_corollary_1s_intervals_hold_every_equilibrium_and_swap_with_the_seats(seed):
    rng = np.random.default_rng(seed)
    first = rng.normal(size=(3, 3))
    second = -first + rng.uniform(-0.1, 0.1, (3, 3))
    agents = hj.LocalQ(), hj.LocalQ(alpha=hj.Power(0.96, scale=rng.uniform(0.2, 1)))
    found = hj.guarantees(hj.matrix_game(first, second), agents).intervals
    swapped = hj.guarantees(hj.matrix_game(second.T, first.T), agents[::-1]).intervals
    np.testing.assert_allclose(found, swapped[::-1])
    for x, y in nashpy.Game(first, second).vertex_enumeration():
        for (low, high), own, earned in zip(
            found, (first, second.T), (x @ first @ y, x @ second @ y), strict=True
        ):
            a, b = nashpy.Game(own).linear_program()
            assert low < earned - a @ own @ b < high
