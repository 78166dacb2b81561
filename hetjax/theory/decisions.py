"""One agent's decision problem, for many fixed strategies of the other agents at once.

`n` counts the profiles of strategies. NaN stands for a value that does not exist, because play
goes on for ever without a discount.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from hetjax.numerics.arrays import Flags, Floats
from hetjax.theory.markov import NotSolvedError, solve_sparse

_MOST_IMPROVEMENTS, _MOST_DENSE_STATES = 1000, 64
# A smaller gain, as a share of the values, may be rounding.
_LEAST_GAIN = 1e-13
# Without a discount, the error of a value grows with the expected length of an episode.
_LONGEST_EPISODE, _LEAK = 1e8, 1e-15


class Chain(NamedTuple):
    """Where play goes from each row. A row is a state, or a state and an action, of a profile."""

    moves: sparse.csr_array  # [row, n * s]: the chance that the episode goes on in each state
    ends: Floats  # [row]: the chance that the episode ends


class Decisions(NamedTuple):
    rewards: Floats  # [n, s, a]
    legal: Flags  # [s, a]
    discount: float
    chain: Chain | None  # with rows [n * s * a]; None if no action changes what comes later


def values(problem: Decisions, policy: Floats) -> Floats:
    """Return the values of a policy, `[n, s]`. Play stops where the policy's row is all 0."""
    rewards = (policy * problem.rewards).sum(-1)
    if problem.chain is None:
        return rewards / (1 - problem.discount)
    return accumulate(_under(problem.chain, policy), rewards, problem.discount)


def best_values(problem: Decisions, policy: Floats, earned: Floats) -> Floats:
    """Return the best values, `[n, s]`, by policy iteration from a policy and its values."""
    rewards, legal, discount, chain = problem
    if chain is None:
        return np.where(legal, rewards, -np.inf).max(-1) / (1 - discount)
    allowed, may_idle = np.broadcast_to(legal, rewards.shape), np.zeros(earned.shape, bool)
    v, is_unbounded = earned, np.zeros(len(earned), bool)  # a reply may be paid for ever
    if discount == 1:  # policy iteration must start from a policy under which play ends
        may_idle = _may_idle(chain, allowed & (rewards == 0))
        allowed = _safe_actions(chain, allowed, may_idle)
        is_trapped = ~allowed.any(-1, keepdims=True)
        is_unbounded |= (is_trapped & legal & (rewards > 0)).any((1, 2))
        uniform = allowed / np.maximum(allowed.sum(-1, keepdims=True), 1)
        policy = np.where(np.isnan(earned)[..., None], uniform * ~may_idle[..., None], policy)
        v = values(problem, policy)
    for _ in range(_MOST_IMPROVEMENTS):
        is_unbounded |= np.isnan(v).any(1)
        v = np.where(is_unbounded[:, None], 0, v)
        q = rewards + discount * (chain.moves @ v.ravel()).reshape(rewards.shape)
        held, q = (policy * q).sum(-1), np.where(allowed, q, -np.inf)
        stops = may_idle & (q.max(-1) < 0)
        gain = np.where(stops, 0, q.max(-1)) - held
        is_better = (gain > _LEAST_GAIN * abs(v).max(1, keepdims=True)) & ~is_unbounded[:, None]
        best = (np.arange(q.shape[-1]) == q.argmax(-1)[..., None]) & ~stops[..., None]
        if not (is_better := is_better & (best != policy).any(-1)).any():
            return np.where(is_unbounded[:, None] | ~allowed.any(-1), np.nan, v)
        policy = np.where(is_better[..., None], best, policy)
        v = values(problem, policy)
    raise NotSolvedError("policy iteration did not settle; lower the discount or rescale the game.")


def accumulate(chain: Chain, rewards: Floats, discount: float) -> Floats:
    """Return the expected discounted sum of rewards, `[n, s]`, until the episode ends."""
    if discount < 1:
        return _solve(discount * chain.moves, rewards)
    is_idle = ~_reaches(chain.moves, rewards.ravel() != 0)  # nothing more is ever paid
    is_endless = _reaches(chain.moves, ~_reaches(chain.moves, is_idle | (chain.ends > 0)))
    is_open = ~is_idle & ~is_endless
    # The leak keeps the system regular where the chance of an end is lost in rounding.
    moves = sparse.diags_array(is_open * (1 - _LEAK)) @ chain.moves
    lengths = _solve(moves, np.ones(rewards.shape))
    is_short = ((lengths > 0.5) & (lengths < _LONGEST_EPISODE)).all(1, keepdims=True)
    is_open &= np.broadcast_to(is_short, rewards.shape).ravel()
    moves = sparse.diags_array(is_open * 1.0) @ chain.moves
    found = _solve(moves, rewards * is_open.reshape(rewards.shape))
    return np.where((is_open | is_idle).reshape(rewards.shape), found, np.nan)


def within_profiles(moves: sparse.csr_array, states: int) -> sparse.csr_array:
    """Number the next states within each profile: `[n * s, n * s]` becomes `[n * s, s]`."""
    entries = moves.data, moves.indices % states, moves.indptr
    return sparse.csr_array(entries, shape=(moves.shape[0], states))


def _solve(moves: sparse.csr_array, rewards: Floats) -> Floats:
    """Solve `v = rewards + moves v`."""
    count, states = rewards.shape
    if states > _MOST_DENSE_STATES:
        system = sparse.eye_array(rewards.size) - moves
        return solve_sparse(system, rewards.ravel()).reshape(count, states)
    dense = within_profiles(moves, states).toarray().reshape(count, states, states)
    return np.linalg.solve(np.eye(states) - dense, rewards[..., None])[..., 0]


def _under(chain: Chain, policy: Floats | Flags) -> Chain:
    """Return the chain by state, from the chain by state and action."""
    used, rows = np.flatnonzero(policy), policy.size // policy.shape[-1]
    entries = policy.ravel()[used].astype(float), (used // policy.shape[-1], used)
    weights = sparse.csr_array(entries, shape=(rows, policy.size))
    return Chain(weights @ chain.moves, weights @ chain.ends)


def _reaches(moves: sparse.csr_array, is_target: Flags) -> Flags:
    """Flag the states from which play can get to a target."""
    if not is_target.any():
        return is_target
    targets = np.flatnonzero(is_target)
    return dijkstra(moves.T > 0, indices=targets, unweighted=True, min_only=True) < np.inf


def _may_idle(chain: Chain, is_free: Flags) -> Flags:
    """Flag the states, `[n, s]`, from which the agent can play on and never be paid again."""
    while True:
        leaves = (chain.moves @ ~is_free.any(-1).ravel()).reshape(is_free.shape) > 0
        if not (is_free & leaves).any():
            return np.asarray(is_free.any(-1))
        is_free = is_free & ~leaves


def _safe_actions(chain: Chain, allowed: Flags, may_idle: Flags) -> Flags:
    """Flag the actions, `[n, s, a]`, after which the agent can still be sure to end or to idle."""
    while True:
        moves, ends = _under(chain, allowed)
        is_lost = ~_reaches(moves, may_idle.ravel() | (ends > 0))
        is_risky = (chain.moves @ is_lost).reshape(allowed.shape) > 0
        if not (allowed & is_risky).any():
            return allowed
        allowed = allowed & ~is_risky
