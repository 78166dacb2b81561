"""An experiment: all that decides the numbers of a result, checked."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from hetjax import checks
from hetjax.backend import Batch
from hetjax.checks import InputError, brief
from hetjax.experiment.grid import Grid
from hetjax.numerics.arrays import Integers
from hetjax.numerics.pytrees import assign

VARIABLES = ("v", "q", "pi", "visits")

MOST_STAGES = 2**46  # counts are exact up to here, in float32 too
MOST_TRIALS = 2**32  # a trial's number is one word of its key


def _check_record(record: object) -> int | Integers:
    if isinstance(record, str) or not np.iterable(record):
        return checks.whole("record", record, 1)
    if isinstance(record, range):
        record = np.arange(record.start, record.stop, record.step)
    stages = checks.floats("record", record)
    whole = (stages >= 0) & (stages <= MOST_STAGES) & (stages == np.floor(stages))
    if stages.ndim != 1 or not stages.size or not whole.all():
        raise InputError(f"record is {brief(record)}; give a count, or a list of whole stages.")
    return np.unique(stages.astype(np.int64))


def _check_keep(keep: object) -> tuple[str, ...]:
    names = list(keep) if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]
    if not names:
        raise InputError(f"keep is empty; name at least one of {', '.join(VARIABLES)}.")
    chosen = {checks.one_of("keep", name, VARIABLES) for name in names}
    return tuple(name for name in VARIABLES if name in chosen)


def _check_dtype(dtype: object) -> str:
    name = np.dtype(dtype).name if isinstance(dtype, type | np.dtype) else dtype
    return checks.one_of("dtype", name, ("float64", "float32"))


#: For each option of an experiment, the function that checks and normalises it.
OPTIONS: dict[str, Callable[[object], object]] = {
    "stages": lambda value: checks.whole("stages", value, 1, MOST_STAGES),
    "trials": lambda value: checks.whole("trials", value, 1, MOST_TRIALS),
    "seed": lambda value: checks.whole("seed", value, 0, 2**64 - 1),
    "record": _check_record,
    "keep": _check_keep,
    "summary": lambda value: checks.flag("summary", value),
    "dtype": _check_dtype,
    "backend": lambda value: checks.one_of("backend", value, ("jax", "kernel", "vmap", "numpy")),
}


@dataclasses.dataclass(frozen=True, eq=False)
class Experiment:
    """The arguments of `simulate`. Its runs are numbered `cell * trials + trial`."""

    grid: Grid
    stages: int
    trials: int = 30
    seed: int = 0
    record: Any = 100
    keep: tuple[str, ...] = VARIABLES
    summary: bool = False
    dtype: str = "float64"
    backend: str = "jax"

    def __post_init__(self) -> None:
        assign(self, **{name: check(getattr(self, name)) for name, check in OPTIONS.items()})
        if not isinstance(self.record, int) and self.record[-1] > self.stages:
            raise InputError(
                f"record has stage {self.record[-1]:,}, but stages is {self.stages:,}; "
                "record earlier stages, or run more."
            )

    @property
    def runs(self) -> int:
        return self.grid.size * self.trials

    @property
    def record_count(self) -> int:
        return min(self.record, self.stages) if isinstance(self.record, int) else len(self.record)

    @functools.cached_property
    def recorded_stages(self) -> Integers:
        if not isinstance(self.record, int):
            return self.record
        count = self.record_count
        ideal = np.geomspace(self.stages, 1, count)[::-1]
        # Where a log scale is finer than whole stages, every stage is recorded.
        return np.maximum(np.floor(ideal + 0.5).astype(np.int64), np.arange(1, count + 1))

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each kept variable, for one run at one stage."""
        states, *actions = self.grid.games[0].shape
        table = (2, states, max(actions))
        shapes = {"v": (2, states), "q": table, "pi": table, "visits": (states,)}
        return {name: shapes[name] for name in self.keep}

    def batch(self, runs: range) -> Batch:
        cells, trials = np.divmod(np.arange(runs.start, runs.stop, runs.step), self.trials)
        return self.grid.batch(cells, trials)
