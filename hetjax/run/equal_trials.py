"""Trials that cannot differ in what they learn, since no agent uses a random number."""

import warnings
from typing import Any

import numpy as np

from hetjax.experiment.experiment import Experiment
from hetjax.learners.built_in import RULES
from hetjax.learners.first_strategy import Drawn
from hetjax.learners.protocol import Agents
from hetjax.learners.stationary import Stationary
from hetjax.numerics.uniform import Uniform

_CELLS_SAMPLED = 61  # a prime, so that the sample does not follow one axis of the sweep


def warn_of_equal_trials(experiment: Experiment) -> None:
    grid = experiment.grid
    learned = [x for x in experiment.wanted.keep if x in ("v", "q", "policy", *experiment.tables)]
    if experiment.trials == 1 or experiment.start or not learned or grid.games[0].shape[0] > 1:
        return
    if not all(_is_certain(variant.agents) for variant in grid.variants):
        return
    sample = np.linspace(0, grid.size - 1, min(grid.size, _CELLS_SAMPLED)).round()
    if all(_is_certain(cell.agents) for cell in grid.cells(sample)):
        warnings.warn(
            f"all {experiment.trials:,} trials will have the same {', '.join(learned)}, because "
            "the agents learn from expected payoffs and start alike in every trial. Set trials to "
            "1, or draw their starts with initial='random' or a Uniform initial_q.",
            stacklevel=5,
        )


def _is_certain(agents: Agents) -> bool:
    learners = [rule for rule in agents if type(rule) is not Stationary]
    return bool(learners) and all(map(_ignores_draws, learners))


def _ignores_draws(rule: Any) -> bool:
    """A setting of one name means the same in every built-in rule."""
    if type(rule) not in RULES.values() or getattr(rule, "feedback", None) != "expected":
        return False
    always_sees = getattr(rule, "theta", 1) * getattr(rule, "knows_model", True) == 1
    return always_sees and not any(isinstance(x, Uniform | Drawn) for x in vars(rule).values())
