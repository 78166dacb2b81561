"""The quantities of Theorem 1, for two Family 1 learners in a matrix game."""

import dataclasses
from typing import Any

import numpy as np
from scipy.special import entr

from hetjax.games.game import Game
from hetjax.learners.local_q import LocalQ
from hetjax.learners.protocol import Agents
from hetjax.numerics.arrays import Floats
from hetjax.theory import assumptions
from hetjax.theory.guarantees import is_matrix_game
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


def step_ratio(game: Game, agents: Agents) -> float | None:
    """Return the limit of α1 / α2, or None if the theorem is not about this game and agents."""
    first, second = agents
    if not is_matrix_game(game) or type(first) is not LocalQ or type(second) is not LocalQ:
        return None
    if callable(first.tau) or callable(second.tau):
        return None
    return assumptions.step_ratio(first.alpha, second.alpha)[0]


def theorem_1(game: Game, agents: Any, q: Floats, pi: Floats) -> Floats:
    """Return δ1, δ2, c and V, `[n, 4]`, at `q` and `pi`, `[n, agent, s, a]`."""
    if not (ratio := step_ratio(game, agents)):
        return np.full((len(q), 4), np.nan)  # the theorem does not apply
    taus = agents[0].tau, agents[1].tau
    payoffs, values = (game.rewards[0], game.column_rewards[0].T), regularised_values(game, taus)
    rho = abs(game.rewards + game.column_rewards)[game.playable].max()
    deltas, misses = [], []
    for i, (own, other) in enumerate((game.legal, game.legal[::-1])):
        estimate = q[:, i, 0, : own.shape[1]][..., own[0]]
        belief = np.maximum(pi[:, 1 - i, 0, : other.shape[1]][..., other[0]], 0)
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
