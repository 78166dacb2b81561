import math

import numpy as np
import optax
import pytest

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
