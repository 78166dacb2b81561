"""The long-run average reward of Markov chains, which may be periodic or reducible."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hetjax.numerics.arrays import Floats
from hetjax.theory.markov import solve_sparse

_MOST_DENSE_STATES = 1500


def averages(moves: sparse.csr_array, rewards: Floats) -> Floats:
    """Return the averages of `rewards`, `[n, s, agent]`, by first state.

    `moves` has the chance of each next state, `[n * s, s]`.
    """
    count, states = rewards.shape[:2]
    if states <= _MOST_DENSE_STATES:
        return _by_elimination(moves.toarray().reshape(count, states, states), rewards)
    return np.stack(
        [_by_classes(moves[i * states : (i + 1) * states], rewards[i]) for i in range(count)]
    )


def _by_elimination(moves: Floats, rewards: Floats) -> Floats:
    """Remove the states one by one, as Grassmann, Taksar and Heyman do.

    Nothing is subtracted, so a chance of 1e-200, as a cold softmax gives, counts as it should.
    A row holds its state's moves and rewards for each stage spent there or in removed states.
    """
    states = moves.shape[1]
    rows = np.concatenate([moves, rewards], 2)
    is_kept = np.ones(moves.shape[:2], bool)
    for k in range(states):
        rows[:, k, k] = 0
        leaving = rows[:, k, :states].sum(1)
        # A state with no way out is the last of a closed class, and stays.
        is_kept[:, k] = leaving == 0
        chains, sources = np.nonzero((rows[:, k + 1 :, k] > 0) & (leaving > 0)[:, None])
        sources += k + 1
        entering = rows[chains, sources, k, None]
        total = leaving[chains, None] + entering
        rows[chains, sources] *= leaving[chains, None] / total
        rows[chains, sources] += rows[chains, k] * (entering / total)
        rows[chains, sources, k] = 0
    found = np.where(is_kept[..., None], rows[..., states:], 0)
    for k in reversed(range(states)):
        onward = rows[:, k, :states]
        shares = onward / np.where(is_kept[:, k], 1, onward.sum(1))[:, None]
        found[:, k] += np.einsum("ns,nsi->ni", shares, found)
    return found


def _by_classes(moves: sparse.csr_array, rewards: Floats) -> Floats:
    """Solve for each closed class's stationary distribution, and then for the way into them."""
    moves = moves - sparse.diags_array(moves.diagonal())
    moves.eliminate_zeros()
    # The diagonal is the chance of leaving, which 1 less the chance of staying would round away.
    flows = (sparse.diags_array(moves.sum(1)) - moves).tocsr()
    count, classes = connected_components(moves, connection="strong")
    sources, targets = (classes[ends] for ends in moves.nonzero())
    is_closed = ~np.isin(classes, sources[sources != targets])
    weights = np.zeros(len(classes))
    weights[np.unique(classes, return_index=True)[1]] = 1
    weights *= is_closed
    if (others := is_closed & (weights == 0)).any():
        weights[others] = solve_sparse(flows[others][:, others].T, (weights @ moves)[others])
    totals = np.bincount(classes, weights, count)[classes]
    found = np.zeros(rewards.shape)
    for own, reward in zip(found.T, rewards.T, strict=True):
        earned = np.bincount(classes, weights * reward, count)[classes]
        own[is_closed] = earned[is_closed] / totals[is_closed]
        if (passing := ~is_closed).any():
            own[passing] = solve_sparse(flows[passing][:, passing], (moves @ own)[passing])
    return found
