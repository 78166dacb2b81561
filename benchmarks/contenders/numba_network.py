"""Q-learning from expected payoffs on a network, as a careful Numba user would write it.

Each agent sums over its own edges in registers, and no action is drawn. The temperature is high
enough for a softmax with no maximum. There are no masks or checks.
"""

import numba
import numpy as np

from benchmarks.contenders import NETWORK_STEP, NETWORK_TAU, Job, Run, network_edges
from benchmarks.contenders.numba_loop import mean_over_trials, splitmix


def prepare(job: Job) -> Run:
    agents = job.options["network"]
    ends, matrices = map(np.array, zip(*sorted(network_edges(agents).items()), strict=True))
    firsts = ends[:, 0].searchsorted(np.arange(agents + 1)).astype(np.uint32)
    neighbours = ends[:, 1].astype(np.uint32)

    @numba.njit(fastmath=True, error_model="numpy")
    def trial(number, stages):  # noqa: ANN001, ANN202
        q, x, earned = np.empty((agents, 3)), np.empty((agents, 3)), 0.0
        for i in range(agents):
            for a in range(3):
                q[i, a] = splitmix(np.uint64((number << 40) + 3 * i + a))
        for _ in range(stages):
            for i in range(agents):
                total = 0.0
                for a in range(3):
                    x[i, a] = np.exp(q[i, a] / NETWORK_TAU)
                    total += x[i, a]
                for a in range(3):
                    x[i, a] *= 1 / total
            earned += x[0, 0] * q[0, 0] + x[0, 1] * q[0, 1] + x[0, 2] * q[0, 2]
            for i in range(agents):
                u0 = u1 = u2 = 0.0
                for edge in range(firsts[i], firsts[i + 1]):
                    for b in range(3):
                        chance = x[neighbours[edge], b]
                        u0 += matrices[edge, 0, b] * chance
                        u1 += matrices[edge, 1, b] * chance
                        u2 += matrices[edge, 2, b] * chance
                q[i, 0] += NETWORK_STEP * (u0 - q[i, 0])
                q[i, 1] += NETWORK_STEP * (u1 - q[i, 1])
                q[i, 2] += NETWORK_STEP * (u2 - q[i, 2])
        return earned / stages

    return mean_over_trials(trial, job.trials)
