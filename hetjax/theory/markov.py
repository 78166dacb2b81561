"""Values of strategies and exact best responses, for many games or strategies at once.

Games come stacked, `[n, ...]`. A stack of one game can be used with any number of strategies.
"""

import dataclasses

import jax
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import bicgstab, spsolve

from hetjax.checks import InputError
from hetjax.games.game import Game
from hetjax.numerics.arrays import Flags, Floats

EPSILON = float(np.finfo(float).eps)
_MOST_ROUNDS, _MOST_SWEEPS = 6, 500
_MOST_IMPROVEMENTS = 1000


class NotSolvedError(InputError, ArithmeticError):
    """A solver could not certify the accuracy that was asked of it."""


def slices(count: int, step: int) -> list[slice]:
    """Cut `count` items into slices of `step` items, or of one item if `step` is 0."""
    step = max(1, step)
    return [slice(first, first + step) for first in range(0, count, step)]


def subset(games: Game, chosen: np.ndarray) -> Game:
    return games if len(games.rewards) == 1 else jax.tree.map(lambda x: x[chosen], games)


def swap_seats(games: Game) -> Game:
    """Return the games with agent 2 as the row player."""
    tables = games.column_rewards, games.rewards, games.probabilities, games.successors
    rewards, column_rewards, probabilities, successors = jax.tree.map(
        lambda table: table.swapaxes(2, 3), tables
    )
    return dataclasses.replace(
        games,
        rewards=rewards,
        column_rewards=column_rewards,
        probabilities=probabilities,
        successors=successors,
        legal=games.legal[::-1],
        outcome_rewards=None,  # theory needs only the expectations
    )


def discounts(games: Game) -> Floats:
    """Return γ as `[n, 1]`."""
    return np.reshape(games.discount, (-1, 1))


def stage_games(games: Game, v: Floats) -> Floats:
    """Return `r + γ p v` for the row player, `[n, s, a, b]`."""
    chances = games.probabilities
    if games.successors is None:
        flat = chances.reshape(len(chances), -1, chances.shape[-1]) @ v[..., None]
        later = flat.reshape(len(flat), *games.shape)
    else:
        targets = games.successors.reshape(len(chances), -1)
        reached = np.take_along_axis(v, targets, 1).reshape(len(v), *chances.shape[1:])
        later = np.einsum("...k,...k", chances, reached)
    return games.rewards + discounts(games)[..., None, None] * later


def against(payoffs: Floats, columns: Floats) -> Floats:
    """Return each row's expected payoff, `[..., a]`, from `[..., a, b]` and `[..., b]`."""
    return np.einsum("...ab,...b->...a", payoffs, columns)


def security_levels(payoffs: Floats, rows: Flags, columns: Flags) -> tuple[Floats, Floats]:
    """Return the least that each legal row earns, and the most that each legal column concedes."""
    floors = np.where(columns[..., None, :], payoffs, np.inf).min(-1)
    ceilings = np.where(rows[..., None], payoffs, -np.inf).max(-2)
    return np.where(rows, floors, -np.inf), np.where(columns, ceilings, np.inf)


def evaluate(games: Game, rows: Floats, columns: Floats) -> Floats:
    """Return the row player's discounted values under two strategies, `[n, s]`."""
    joint = rows[..., :, None] * columns[..., None, :]
    return accumulate(games, joint, (joint * games.rewards).sum((2, 3)))


def accumulate(games: Game, joint: Floats, rewards: Floats) -> Floats:
    """Solve `v = rewards + γ Σ joint p v`, for weights `[n, s, a, b]` on the pairs of actions."""
    count, states = rewards.shape
    if not np.any(games.discount):
        return rewards
    joint = joint * discounts(games)[..., None, None]
    if games.successors is None:
        moves = np.einsum("...ab,...abk->...k", joint, games.probabilities)
        return np.linalg.solve(np.eye(states) - moves, rewards[..., None])[..., 0]
    weights = joint[..., None] * games.probabilities
    used = np.nonzero(weights)
    sources = used[0] * states + used[1]
    targets = used[0] * states + np.broadcast_to(games.successors, weights.shape)[used]
    moves = sparse.csr_array((weights[used], (sources, targets)), shape=(rewards.size,) * 2)
    system = sparse.eye_array(rewards.size) - moves
    return solve_sparse(system, rewards.ravel()).reshape(count, states)


def solve_sparse(system: sparse.csr_array, rewards: Floats) -> Floats:
    # A factorisation of a well-mixed game fills in, so we iterate, and factorise if that stalls.
    # Each round solves for the residual, which takes the residual down to rounding.
    v, left, size = np.zeros_like(rewards), rewards, abs(rewards).max()
    for _ in range(_MOST_ROUNDS):
        if (worst := abs(left).max()) <= 8 * EPSILON * max(size, abs(v).max()):
            return v
        with np.errstate(all="ignore"):
            v = v + worst * bicgstab(system, left / worst, rtol=1e-8, maxiter=_MOST_SWEEPS)[0]
            left = rewards - system @ v
        if not abs(left).max() < worst:
            break
    return spsolve(system.tocsc(), rewards)


def best_response(
    games: Game, columns: Floats, guess: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return the row player's best values against `columns`, `[n, s]`, by policy iteration.

    The second array, `[n]`, bounds their error, by the residual of Bellman's equation.
    """
    v = np.zeros(columns.shape[:2]) if guess is None else guess.copy()
    choices, error = np.full(v.shape, -1), np.zeros(len(v))
    active = np.arange(len(v))
    for _ in range(_MOST_IMPROVEMENTS):
        some = subset(games, active)
        payoffs = stage_games(some, v[active])
        q = np.where(some.legal[0], against(payoffs, columns[active]), -np.inf)
        best = q.argmax(-1)[..., None]
        size = np.take_along_axis(against(abs(payoffs), columns[active]), best, -1)[..., 0]
        rounding = 4 * EPSILON * (size + abs(v[active]).max(-1, keepdims=True))
        held = np.take_along_axis(q, choices[active][..., None], -1)[..., 0]
        # Switching only for a gain above rounding keeps equal actions from trading places for ever.
        better = (choices[active] < 0) | (q.max(-1) > held + 4 * rounding)
        choices[active] = np.where(better, best[..., 0], choices[active])
        residual = abs(q.max(-1) - v[active]) + rounding
        error[active] = (residual / (1 - discounts(some))).max(-1)
        active = active[better.any(-1)]
        if not active.size:
            return v, error
        rows = (np.arange(q.shape[-1]) == choices[active][..., None]).astype(float)
        v[active] = evaluate(subset(games, active), rows, columns[active])
    raise NotSolvedError("policy iteration did not settle; lower the discount or rescale the game.")
