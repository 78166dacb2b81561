"""The rule as a careful Numba user would write it, on all cores.

It takes every shortcut that this one workload allows: sizes and settings are compile-time
constants, the agents share their step sizes, and there are no masks, ties or checks.
"""

from collections.abc import Callable

import numba
import numpy as np

from benchmarks.contenders import ALPHA_EXPONENT, TAU, THETAS, Job, Run

numba.config.SLP_VECTORIZE = True  # off by default; it vectorises the short unrolled sums


@numba.njit(inline="always")
def splitmix(counter: np.uint64) -> float:
    z = counter * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


def mean_over_trials(trial: Callable[[int, int], float], count: int) -> Run:
    """Play a compiled `trial(number, stages)` on all cores."""

    @numba.njit(parallel=True)
    def mean_value(trials, stages):  # noqa: ANN001, ANN202
        values = np.zeros(trials)
        for number in numba.prange(trials):
            values[number] = trial(np.int64(number), stages)
        return values.mean()

    return lambda stages: mean_value(count, stages)


def prepare(job: Job) -> Run:
    states, actions, _, width = job.probabilities.shape
    gamma, dense = job.discount, job.successors is None
    successors = np.zeros((1, 1, 1, 1), int) if dense else job.successors
    tables = job.rewards, job.probabilities, job.probabilities.cumsum(-1), successors.astype("u4")

    @numba.njit(fastmath=True, error_model="numpy")
    def trial(number, stages, r, p, cumulative, targets):  # noqa: ANN001, ANN202
        q, v = np.zeros((2, states, actions)), np.zeros((2, states))
        mu, a, visits = np.zeros((2, actions)), np.zeros(2, np.uint32), np.zeros(states)
        s = np.uint32(0)
        for stage in range(stages):
            counter = (number << 40) + 5 * stage
            visits[s] += 1
            alpha, beta = visits[s] ** -ALPHA_EXPONENT, 1 / visits[s]
            for i in range(2):
                peak, total = q[i, s, 0], 0.0
                for x in range(1, actions):
                    peak = max(peak, q[i, s, x])
                for x in range(actions):
                    exponent = (q[i, s, x] - peak) / TAU
                    # Numba has no vector exp; below -40 a weight is lost in rounding anyway.
                    mu[i, x] = np.exp(exponent) if exponent > -40 else 0.0
                    total += mu[i, x]
                u, below, chosen = splitmix(np.uint64(counter + i)), 0.0, 0
                for x in range(actions):
                    mu[i, x] /= total
                for x in range(actions - 1):
                    below += mu[i, x]
                    chosen += u >= below
                a[i] = chosen
            u, k = splitmix(np.uint64(counter + 2)), 0
            for x in range(width - 1):
                k += u >= cumulative[s, a[0], a[1], x]
            s_next = np.uint32(k) if dense else targets[s, a[0], a[1], k]
            for i in range(2):
                sign, expected = 1 - 2 * i, 0.0
                for x in range(actions):
                    expected += mu[i, x] * q[i, s, x]
                if splitmix(np.uint64(counter + 3 + i)) < THETAS[i]:
                    for x in range(actions):
                        row, column = (a[0], np.uint32(x)) if i else (np.uint32(x), a[1])
                        later = 0.0
                        for y in range(width):
                            to = np.uint32(y) if dense else targets[s, row, column, y]
                            later += p[s, row, column, y] * v[i, to]
                        q[i, s, x] += alpha * (
                            sign * r[s, row, column] + gamma * later - q[i, s, x]
                        )
                else:
                    sampled = sign * r[s, a[0], a[1]] + gamma * v[i, s_next]
                    q[i, s, a[i]] += min(1.0, alpha / mu[i, a[i]]) * (sampled - q[i, s, a[i]])
                v[i, s] += beta * (expected - v[i, s])
            s = s_next
        return v[0].mean()

    @numba.njit(parallel=True)
    def mean_value(trials, stages, r, p, cumulative, targets):  # noqa: ANN001, ANN202
        values = np.zeros(trials)
        for number in numba.prange(trials):
            values[number] = trial(np.int64(number), stages, r, p, cumulative, targets)
        return values.mean()

    return lambda stages: mean_value(job.trials, stages, *tables)
