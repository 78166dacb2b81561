"""Q-learners in a repeated game of prices, as a careful Numba user would write them.

A stage costs no pass over the actions unless the best one lost value: each state's greedy action is
kept. The profits are looked up, the chance of exploring falls by a product, and there are no masks,
ties or checks.
"""

import numba
import numpy as np

from benchmarks.contenders import (
    EXPLORATION_RATE,
    PATIENCE,
    PRICING_STEP,
    Job,
    Run,
    first_values,
    profits_by_state,
)
from benchmarks.contenders.numba_loop import splitmix


def prepare(job: Job) -> Run:
    profits, gamma, decay = profits_by_state(job), job.discount, np.exp(-EXPLORATION_RATE)
    (states, firms), actions = profits.shape, job.rewards.shape[1]

    @numba.njit(fastmath=True, error_model="numpy")
    def trial(number, stages, r, first):  # noqa: ANN001, ANN202
        q, a = np.empty((firms, states, actions)), np.zeros(firms, np.uint32)
        q[:] = first
        best = np.full((firms, states), first.argmax(), np.uint32)
        s, epsilon, quiet = np.uint32(number % states), 1.0, 0
        for stage in range(stages):
            s_next, quiet = np.uint32(0), quiet + 1
            for i in range(firms):
                u = splitmix(np.uint64((number << 40) + firms * stage + i))
                a[i] = np.uint32(u / epsilon * actions) if u < epsilon else best[i, s]
                s_next = np.uint32(s_next * actions + a[i])
            for i in range(firms):
                target = r[s_next, i] + gamma * q[i, s_next, best[i, s_next]]
                old, greedy = q[i, s, a[i]], best[i, s]
                q[i, s, a[i]] = new = old + PRICING_STEP * (target - old)
                if a[i] != greedy:
                    greedy = a[i] if new > q[i, s, greedy] else greedy
                elif new < old:
                    peak = new
                    for x in range(actions):
                        if q[i, s, x] > peak:
                            peak, greedy = q[i, s, x], np.uint32(x)
                if greedy != best[i, s]:
                    best[i, s], quiet = greedy, 0
            if quiet == PATIENCE:
                break
            s, epsilon = s_next, epsilon * decay
        return np.array([q[0, x].max() for x in range(states)]).mean()

    @numba.njit(parallel=True)
    def mean_value(trials, stages, r, first):  # noqa: ANN001, ANN202
        values = np.zeros(trials)
        for number in numba.prange(trials):
            values[number] = trial(np.int64(number), stages, r, first)
        return values.mean()

    return lambda stages: mean_value(job.trials, stages, profits, first_values(job))
