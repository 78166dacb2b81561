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
    rewards: np.ndarray  # [s, a1, a2]
    successors: np.ndarray | None  # [s, a1, a2, k]; None if the game is dense
    probabilities: np.ndarray  # [s, a1, a2, k]
    discount: float
    trials: int
    options: dict[str, Any]


def is_held_to_avx2() -> bool:
    return "BENCHMARK_HELD_TO_AVX2" in os.environ
