"""Chances that are too small for the random numbers to draw."""

import warnings
from collections.abc import Iterator

import numpy as np

from hetjax.experiment.experiment import Experiment
from hetjax.numerics import streams

# A chance is rounded to a whole number of steps, so below this many it is off by a quarter or more.
_LEAST_STEPS = 4


def warn_of_tiny_chances(experiment: Experiment) -> None:
    dtype = "float64" if experiment.backend == "numpy" else experiment.dtype
    step = streams.resolution(dtype)
    for what, chances in _chances(experiment):
        if (least := chances.min(where=chances > 0, initial=1)) < _LEAST_STEPS * step:
            is_curable = least >= _LEAST_STEPS * streams.resolution("float64")
            warnings.warn(
                f"{what} has a probability of {least:.2g}, but {dtype} draws in steps of "
                f"{step:.2g}, so it will happen at another rate or never. "
                + ("Use dtype='float64'." if is_curable else "Make it 0, or larger."),
                stacklevel=5,
            )
            return


def _chances(experiment: Experiment) -> Iterator[tuple[str, np.ndarray]]:
    for game in experiment.grid.games:
        yield from (("a transition", chances) for chances in game.known_chances())
        yield "a first state", game.start
    for variant in experiment.grid.variants:
        for place, column in variant.columns.items():
            if place.names in (("theta",), ("epsilon",), ("strategy",)):
                yield str(place), column.values.astype(float)
