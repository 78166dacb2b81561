"""The quantities of Theorem 1, for two Family 1 learners in a matrix game."""

import dataclasses

import numpy as np
from scipy.special import entr

from hetjax.games.game import Game
from hetjax.numerics.arrays import Floats
from hetjax.theory.quantal import smooth_maximum
from hetjax.theory.solve import solve

#: The theorem's λ, which may be any number above 1. It matters only if the game is not zero-sum.
LAMBDA = 1.01


def regularised_values(game: Game, taus: tuple[float, float]) -> tuple[float, float]:
    """Return each agent's `val`: its own payoffs, played as a zero-sum game."""
    first = dataclasses.replace(game, column_rewards=-game.rewards)
    second = dataclasses.replace(game, rewards=-game.column_rewards)
    values = [solve(own, taus, regularised=True).values[0] for own in (first, second)]
    return values[0], -values[1]


def theorem_1(game: Game, taus: tuple[float, float], ratio: float, q: Floats, pi: Floats) -> Floats:
    """Return δ1, δ2, c and V, `[..., 4]`, at `q` and `pi`, `[..., agent, a]`.

    `ratio` is the limit of α1 / α2.
    """
    payoffs, values = (game.rewards[0], game.column_rewards[0].T), regularised_values(game, taus)
    rho = abs(game.rewards + game.column_rewards)[game.playable].max()
    deltas, misses = [], []
    for i, (own, other) in enumerate((game.legal, game.legal[::-1])):
        estimate = q[..., i, : own.shape[1]][..., own[0]]
        belief = np.maximum(pi[..., 1 - i, : other.shape[1]][..., other[0]], 0)
        best = smooth_maximum(estimate, np.ones(1, bool), taus[i])
        deltas.append(best - taus[1 - i] * entr(belief).sum(-1) - values[i])
        tracked = belief @ payoffs[i][np.ix_(own[0], other[0])].T
        misses.append(np.linalg.norm(estimate - tracked, axis=-1))
    delta, miss = np.stack(deltas, -1), np.stack(misses, -1)
    # The agent with the larger step size has the weight d.
    weights = (1, ratio) if ratio <= 1 else (1 / ratio, 1)
    c = float(LAMBDA * rho - sum(values))
    value = np.maximum((delta + miss) @ weights - c, 0) + miss.sum(-1)
    return np.stack([*deltas, np.full_like(value, c), value], -1)
