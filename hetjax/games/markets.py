"""Games of cooperation and of prices. `repeated_game` gives any of them a memory."""

from __future__ import annotations

import numpy as np

from hetjax import checks
from hetjax.checks import InputError
from hetjax.games.build import matrix_game
from hetjax.games.game import Game
from hetjax.numerics.arrays import Floats

_MOST_PRICES = 4096


def prisoners_dilemma(
    temptation: float = 5.0, reward: float = 3.0, punishment: float = 1.0, sucker: float = 0.0
) -> Game:
    """Defecting is always better, and worse for both (payoffs of Axelrod, 1984). Nash pays 1."""
    given = {"temptation": temptation, "reward": reward, "punishment": punishment, "sucker": sucker}
    t, r, p, s = (checks.number(name, value) for name, value in given.items())
    if not t > r > p > s:
        raise InputError(
            "a dilemma needs temptation > reward > punishment > sucker; order them so."
        )
    return _symmetric(np.array([[r, s], [t, p]]), ["cooperate", "defect"], "prisoners_dilemma")


def bertrand(prices: int = 100, low: float = 0.01, high: float = 10.0, cost: float = 2.0) -> Game:
    """The cheaper firm sells one unit (Asker, Fershtman and Pakes, 2022). Nash is near the cost.

    A tie splits the unit. The prices are evenly spaced, and are the actions' labels.
    """
    low, high = checks.number("low", low), checks.number("high", high)
    cost = checks.number("cost", cost)
    if not low < high:
        raise InputError(f"low is {low:g} and high is {high:g}; give the lower price first.")
    grid = np.linspace(low, high, checks.whole("prices", prices, 2, _MOST_PRICES))
    sold = (1 + np.sign(grid - grid[:, None])) / 2
    return _symmetric((grid[:, None] - cost) * sold + 0.0, _labels(grid), "bertrand")


def logit_pricing(
    prices: int = 15,
    quality: float = 2.0,
    outside: float = 0.0,
    differentiation: float = 0.25,
    cost: float = 1.0,
    margin: float = 0.1,
) -> Game:
    """Two firms under logit demand (Calvano et al., 2020). Nash pays 0.2229, monopoly 0.3375.

    At the price `p`, a firm has the weight `exp((quality - p) / differentiation)`. Its demand is
    its share of both firms' weights plus `exp(outside / differentiation)`.

    The prices are evenly spaced, and are the actions' labels. They cover the gap from the Nash
    price to the monopoly price, and `margin` times that gap on each side.
    """
    from scipy.optimize import brentq
    from scipy.special import expit, softmax, wrightomega  # slow to import

    mu, cost = checks.positive("differentiation", differentiation), checks.number("cost", cost)
    lead = (checks.number("quality", quality) - checks.number("outside", outside) - cost) / mu
    # In units of mu, a firm's own best markup m solves m (1 - demand) = 1, and a cartel's
    # m (1 - 2 demand) = 1.
    nash = brentq(lambda m: m * (1 - expit(lead - m + np.log(2)) / 2) - 1, 1, 2, xtol=1e-14)
    monopoly = 1 + float(wrightomega(lead - 1 + np.log(2)))
    beyond = checks.number("margin", margin, 0) * (monopoly - nash)
    count = checks.whole("prices", prices, 2, _MOST_PRICES)
    markups = np.linspace(nash - beyond, monopoly + beyond, count)
    appeal = np.broadcast_arrays(lead - markups[:, None], lead - markups, 0.0)
    profits = mu * markups[:, None] * softmax(appeal, axis=0)[0]
    return _symmetric(profits, _labels(cost + mu * markups), "logit_pricing")


def _symmetric(payoffs: Floats, labels: list[str], name: str) -> Game:
    return matrix_game(payoffs, payoffs.T, actions=(labels, labels), name=name)


def _labels(prices: Floats) -> list[str]:
    return [f"{price:.8g}" for price in prices]
