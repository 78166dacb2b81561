"""ε-greedy commuters on two roads, as a careful Numba user would write them.

Each road's cost is computed once for all who take it, and there are no masks, ties or checks.
"""

import numba
import numpy as np

from benchmarks.contenders import COMMUTER_EPSILON, COMMUTER_STEP, SLOPES, Job, Run
from benchmarks.contenders.numba_loop import mean_over_trials, splitmix


def prepare(job: Job) -> Run:
    agents = job.options["commuters"]

    @numba.njit(fastmath=True, error_model="numpy")
    def trial(number, stages):  # noqa: ANN001, ANN202
        q, road, reward = np.zeros((agents, 2)), np.zeros(agents, np.uint32), np.zeros(2)
        for stage in range(stages):
            on_second = 0
            for i in range(agents):
                u = splitmix(np.uint64((number << 40) + agents * stage + i))
                explores = u < COMMUTER_EPSILON
                road[i] = u < COMMUTER_EPSILON / 2 if explores else q[i, 1] > q[i, 0]
                on_second += road[i]
            reward[0] = -SLOPES[0] * (agents - on_second) / agents
            reward[1] = -SLOPES[1] * on_second / agents
            for i in range(agents):
                q[i, road[i]] += COMMUTER_STEP * (reward[road[i]] - q[i, road[i]])
        return q[0].max()

    return mean_over_trials(trial, job.trials)
