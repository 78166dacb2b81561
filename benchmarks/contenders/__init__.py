"""Each contender's `prepare(job)` returns a function of the stages, which gives agent 1's mean v.

Nothing here imports hetjax at the top level: coaction runs in an environment of its own.
"""

import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

THETAS, TAU, ALPHA_EXPONENT, BETA_EXPONENT = (1.0, 0.5), 0.002, 0.96, 1.0
PRICING_STEP, EXPLORATION_RATE, PATIENCE = 0.15, 4e-6, 100_000
COURNOT_STEP, FIRST_TEMPERATURE, COOLING_RATE = 0.05, 1000.0, 2e-5
COMMUTER_STEP, COMMUTER_EPSILON, SLOPES = 0.1, 0.02, (1.0, 2.0)
HEDGE_RATE, NETWORK_STEP, NETWORK_TAU = 0.1, 0.1, 3.0

AVX2_CPU = "x86-64-v3"
#: The environment that keeps every contender from using AVX-512.
HELD_TO_AVX2 = {
    "BENCHMARK_HELD_TO_AVX2": "1",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512F AVX512CD AVX512_SKX AVX512_ICL AVX512_SPR",
    "NUMBA_CPU_FEATURES": "+avx2",
    "NUMBA_CPU_NAME": AVX2_CPU,
    "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
}

Run = Callable[[int], float]


class Job(NamedTuple):
    rewards: np.ndarray  # agent 1's, [s, a1, ..., aN]
    successors: np.ndarray | None  # [s, a1, a2, k]; None if the game is dense
    probabilities: np.ndarray | None  # [s, a1, a2, k]; None for more than two agents
    discount: float
    trials: int
    options: dict[str, Any]


def profits_by_state(job: Job) -> np.ndarray:
    """Return the rewards of a symmetric game of one state, `[joint action, firm]`."""
    own = job.rewards[0]
    return np.stack([own.swapaxes(0, firm).ravel() for firm in range(own.ndim)], 1)


def first_values(job: Job) -> np.ndarray:
    """Return the worth of each price, `[a]`, if it is kept for ever against random rivals."""
    own = job.rewards[0]
    return own.reshape(len(own), -1).mean(1) / (1 - job.discount)


def network_edges(agents: int) -> dict[tuple[int, int], np.ndarray]:
    """Return a random network, with a tenth of all pairs, and a game of its own on each edge."""
    generator = np.random.default_rng(0)
    pairs = np.argwhere(np.triu(generator.random((agents, agents)) < 0.1, 1)).tolist()
    return {ends: generator.random((3, 3)) for i, j in pairs for ends in ((i, j), (j, i))}


def is_held_to_avx2() -> bool:
    return "BENCHMARK_HELD_TO_AVX2" in os.environ
