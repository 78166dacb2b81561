"""How well each agent's `q` follows the truth, and whether the agent has stopped exploring."""

from collections.abc import Iterator
from typing import TypeGuard

import numpy as np
from scipy.special import softmax

from hetjax.games.game import Game
from hetjax.games.storage import stack
from hetjax.learners.local_q import LocalQ
from hetjax.learners.protocol import Agents, Learner
from hetjax.numerics.arrays import Flags, Floats
from hetjax.numerics.schedules import Schedule, level_in_numpy
from hetjax.theory import markov
from hetjax.theory.stakes import reward_range

# Before this many visits to a state, an untried action is no sign of anything.
_LEAST_VISITS = 100
_ENTRIES_AT_ONCE = 2**20


def tracking_error(game: Game, agents: Agents, v: Floats, q: Floats, pi: Floats) -> Floats:
    """Return `‖q - Qπ‖₂`, `[..., agent, s]`, where Q is built on the agent's own `v`."""
    errors = [
        np.linalg.norm(np.where(game.legal[i], estimate - truth, 0), axis=-1)
        for i, (estimate, truth) in enumerate(_estimates_and_truths(game, v, q, pi))
    ]
    return np.stack(errors, -2)


def is_payoff_based(agent: Learner) -> TypeGuard[LocalQ]:
    return type(agent) is LocalQ and agent.theta * agent.knows_model < 1


def locked_in(
    game: Game, agents: Agents, v: Floats, q: Floats, pi: Floats, visits: Floats
) -> Flags | Floats:
    """Flag, `[..., agent]`, an agent that has given up, in some state, an action it should play.

    Given up: in as many visits again, the agent expects less than one update of the action.
    Should play: the agent underrates the action, which is worth as much as its play, to within τ.
    """
    flags, is_missing = np.zeros((2, *v.shape[:-1]), bool)
    for i, (estimate, truth) in enumerate(_estimates_and_truths(game, v, q, pi)):
        if not is_payoff_based(agent := agents[i]):
            continue
        own_visits = visits[..., i, :] if visits.ndim == v.ndim else visits
        legal, count = game.legal[i], own_visits[..., None]
        rounding = max(1e-9 * reward_range(game, agents, i), 1e-300)
        margin = np.maximum(_temperatures(agent, count), rounding)
        masked = np.where(legal, estimate, -np.inf)
        behind = np.maximum(masked - masked.max(-1, keepdims=True), -1000 * margin)
        mu = softmax(behind / margin, -1)
        given_up = (count >= _LEAST_VISITS) & (count * (agent.theta * agent.knows_model + mu) < 1)
        worthy = truth >= (mu * truth).sum(-1, keepdims=True) - margin
        flags[..., i] = (legal & given_up & worthy & (truth > estimate + margin)).any((-2, -1))
        is_missing[..., i] = (legal & np.isnan(estimate + truth + margin)).any((-2, -1))
    return np.where(is_missing, np.nan, flags) if is_missing.any() else flags


def _temperatures(agent: LocalQ, visits: Floats) -> float | Floats:
    """Return τ in each state, `[..., s, 1]`; NaN if it is Python code, which no result has."""
    if isinstance(agent.tau, Schedule):
        return np.full(visits.shape, np.nan)
    by_stage = getattr(agent.tau, "clock", None) == "stage"
    return level_in_numpy(agent.tau, visits.sum(-2, keepdims=True) if by_stage else visits)


def _estimates_and_truths(
    game: Game, v: Floats, q: Floats, pi: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Yield each agent's `q`, and its true `Qπ` against the opponent's average, `[..., s, a]`."""
    games = stack([game])
    for i, seat in enumerate((games, markov.swap_seats(games))):
        states, own, other = seat.shape
        values = v[..., i, :].reshape(-1, states)
        beliefs = np.nan_to_num(pi[..., 1 - i, :, :other]).reshape(-1, states, other)
        truths = [
            markov.against(markov.stage_games(seat, values[some]), beliefs[some])
            for some in markov.slices(len(values), _ENTRIES_AT_ONCE // game.probabilities.size)
        ]
        estimate = q[..., i, :, :own]
        yield estimate, np.concatenate(truths).reshape(estimate.shape)
