"""Each contender's `prepare(job)` returns a function of the stages, which gives agent 1's mean v.

Nothing here imports hetjax at the top level: coaction runs in an environment of its own.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

THETAS, TAU, ALPHA_EXPONENT, BETA_EXPONENT = (1.0, 0.5), 0.002, 0.96, 1.0

Run = Callable[[int], float]


class Job(NamedTuple):
    rewards: np.ndarray  # [s, a1, a2]
    successors: np.ndarray | None  # [s, a1, a2, k]; None if the game is dense
    probabilities: np.ndarray  # [s, a1, a2, k]
    discount: float
    trials: int
    options: dict[str, Any]
