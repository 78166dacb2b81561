"""Two Q-learners in a repeated game of prices, as a careful Numba user would write them.

A stage costs no pass over the actions unless the best one lost value: each state's greedy action is
kept. The chance of exploring falls by a product, and there are no masks, ties or checks.
"""

import numba
import numpy as np

from benchmarks.contenders import EXPLORATION_RATE, PATIENCE, PRICING_STEP, Job, Run
from benchmarks.contenders.numba_loop import splitmix


def prepare(job: Job) -> Run:
    profits, gamma = job.rewards[0], job.discount
    actions, decay = len(profits), np.exp(-EXPLORATION_RATE)

    @numba.njit(fastmath=True, error_model="numpy")
    def trial(number, stages, r, first):  # noqa: ANN001, ANN202
        q, a = np.empty((2, actions**2, actions)), np.zeros(2, np.uint32)
        q[:] = first
        best = np.full((2, actions**2), first.argmax(), np.uint32)
        s, epsilon, quiet = np.uint32(number % actions**2), 1.0, 0
        for stage in range(stages):
            for i in range(2):
                u = splitmix(np.uint64((number << 40) + 2 * stage + i))
                a[i] = np.uint32(u / epsilon * actions) if u < epsilon else best[i, s]
            s_next, quiet = np.uint32(a[0] * actions + a[1]), quiet + 1
            for i in range(2):
                target = r[a[i], a[1 - i]] + gamma * q[i, s_next, best[i, s_next]]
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
        return np.array([q[0, x].max() for x in range(actions**2)]).mean()

    @numba.njit(parallel=True)
    def mean_value(trials, stages, r, first):  # noqa: ANN001, ANN202
        values = np.zeros(trials)
        for number in numba.prange(trials):
            values[number] = trial(np.int64(number), stages, r, first)
        return values.mean()

    return lambda stages: mean_value(job.trials, stages, profits, profits.mean(1) / (1 - gamma))
