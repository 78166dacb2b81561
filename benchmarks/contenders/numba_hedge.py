"""Optimistic Hedge in a zero-sum matrix game, as a careful Numba user would write it.

The sizes are compiled in, both products run along rows, and no action is drawn. The weights are
multiplied in place, which needs no maximum. There are no masks or checks.
"""

import numba
import numpy as np

from benchmarks.contenders import HEDGE_RATE, Job, Run
from benchmarks.contenders.numba_loop import mean_over_trials, splitmix


def prepare(job: Job) -> Run:
    payoffs, actions = np.stack([job.rewards[0].T, -job.rewards[0]]), len(job.rewards[0])

    @numba.njit(fastmath=True, error_model="numpy")
    def trial(number, stages):  # noqa: ANN001, ANN202
        x, u, last = np.empty((2, actions)), np.empty((2, actions)), np.zeros((2, actions))
        for i in range(2):
            for a in range(actions):
                x[i, a] = -np.log(splitmix(np.uint64((number << 40) + i * actions + a + 1)))
            x[i] /= x[i].sum()
        earned = 0.0
        for _ in range(stages):
            for i in range(2):
                for a in range(actions):
                    u[i, a] = 0.0
                for b in range(actions):
                    for a in range(actions):
                        u[i, a] += payoffs[i, b, a] * x[1 - i, b]
            for a in range(actions):
                earned += x[0, a] * u[0, a]
            for i in range(2):
                total = 0.0
                for a in range(actions):
                    # The floor keeps a weight from becoming subnormal, which is slow, and then 0.
                    weight = x[i, a] * np.exp(HEDGE_RATE * (2 * u[i, a] - last[i, a]))
                    x[i, a], last[i, a] = max(weight, 1e-300), u[i, a]
                    total += weight
                for a in range(actions):
                    x[i, a] *= 1 / total
        return earned / stages

    return mean_over_trials(trial, job.trials)
