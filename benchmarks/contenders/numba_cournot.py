"""Boltzmann Q-learners in Cournot's game, as a careful Numba user would write them.

The temperature falls by a product on every stage, so no weight can be kept for the next. Each
agent's greatest value is kept, and there are no masks, ties or checks.
"""

import numba
import numpy as np

from benchmarks.contenders import COOLING_RATE, COURNOT_STEP, FIRST_TEMPERATURE, Job, Run
from benchmarks.contenders.numba_loop import mean_over_trials, splitmix


def prepare(job: Job) -> Run:
    firms, actions, cooling = job.options["firms"], 41, np.exp(-COOLING_RATE)

    @numba.njit(fastmath=True, error_model="numpy")
    def trial(number, stages):  # noqa: ANN001, ANN202
        q, peak, sums = np.zeros((firms, actions)), np.zeros(firms), np.empty(actions)
        a, tau = np.zeros(firms, np.uint32), FIRST_TEMPERATURE
        for stage in range(stages):
            sharpness, output = 1 / tau, 0
            for i in range(firms):
                total = 0.0
                for x in range(actions):
                    total += np.exp((q[i, x] - peak[i]) * sharpness)
                    sums[x] = total
                threshold = total * splitmix(np.uint64((number << 40) + firms * stage + i))
                passed = 0
                for x in range(actions - 1):
                    passed += sums[x] <= threshold
                a[i], output = passed, output + passed
            margin = max(40 - output, 0) - 4.0
            for i in range(firms):
                old = q[i, a[i]]
                q[i, a[i]] = new = old + COURNOT_STEP * (margin * a[i] - old)
                if new >= peak[i]:
                    peak[i] = new
                elif old == peak[i]:
                    peak[i] = q[i].max()
            tau *= cooling
        return peak[0]

    return mean_over_trials(trial, job.trials)
