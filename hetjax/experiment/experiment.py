"""An experiment: all that decides the numbers of a result, checked."""

import collections
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from hetjax import checks
from hetjax.backend import STOP, STOPPED, Batch, Sizes, Wanted
from hetjax.checks import InputError, brief
from hetjax.experiment import variables
from hetjax.experiment.grid import Grid
from hetjax.experiment.until import Stable, check_until
from hetjax.experiment.variables import Variable
from hetjax.numerics.arrays import Integers
from hetjax.numerics.pytrees import assign

#: What is kept by default.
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


def _check_dtype(dtype: object) -> str:
    name = np.dtype(dtype).name if isinstance(dtype, type | np.dtype) else dtype
    return checks.one_of("dtype", name, ("float64", "float32"))


#: For each option of an experiment, the function that checks and normalises it.
OPTIONS: dict[str, Callable[[object], object]] = {
    "stages": lambda value: checks.whole("stages", value, 1, MOST_STAGES),
    "trials": lambda value: checks.whole("trials", value, 1, MOST_TRIALS),
    "seed": lambda value: checks.whole("seed", value, 0, 2**64 - 1),
    "record": _check_record,
    "keep": variables.check_keep,
    "summary": lambda value: checks.flag("summary", value),
    "dtype": _check_dtype,
    "backend": lambda value: checks.one_of("backend", value, ("jax", "kernel", "vmap", "numpy")),
    "until": check_until,
    "device": lambda value: checks.one_of("device", value, ("auto", "cpu", "gpu")),
}


@dataclasses.dataclass(frozen=True, eq=False)
class Experiment:
    """The arguments of `simulate`. Its runs are numbered `cell * trials + trial`.

    Attributes:
        tables: The sizes of the kept tables that rules name. They are found if not given.
        cells: The cells to play. They are given only in the `groups` of a whole experiment.
    """

    grid: Grid
    stages: int
    trials: int = 30
    seed: int = 0
    record: Any = 100
    keep: tuple[str, ...] = VARIABLES
    summary: bool = False
    dtype: str = "float64"
    backend: str = "jax"
    until: Stable | None = None
    device: str = "auto"
    tables: Any = None
    cells: Integers | range | None = None

    def __post_init__(self) -> None:
        assign(self, **{name: check(getattr(self, name)) for name, check in OPTIONS.items()})
        if not isinstance(self.record, int) and self.record[-1] > self.stages:
            raise InputError(
                f"record has stage {self.record[-1]:,}, but stages is {self.stages:,}; "
                "record earlier stages, or run more."
            )
        if (self.backend, self.device) == ("numpy", "gpu"):
            raise InputError("backend 'numpy' runs on the CPU only; change it, or device 'gpu'.")
        if "plays" in self.keep:
            variables.check_plays(self.grid.games[0])
        if self.tables is None:
            assign(self, tables=variables.find_tables(self.grid, self.keep))
        if self.wanted.keeps("regret"):
            variables.check_regret(self.grid.games[0])
        taken = {*self.records, *self.sizes}
        if name := next((axis.name for axis in self.grid.axes if axis.name in taken), None):
            raise InputError(f"sweep {name!r} is a name that this result uses; rename the axis.")

    @functools.cached_property
    def groups(self) -> list["Experiment"]:
        """One experiment for each group of cells. Runners play these."""
        record = self.record
        if self.until and not isinstance(record, int):  # a trial may stop after the last record
            record = np.union1d(record, self.stages)
        return [dataclasses.replace(self, record=record, cells=x) for x in self.grid.groups]

    @property
    def cell_count(self) -> int:
        return self.grid.size if self.cells is None else len(self.cells)

    @property
    def runs(self) -> int:
        return self.cell_count * self.trials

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
    def keeps_share_stopped(self) -> bool:
        """True for a summary under `until`, unless the user has taken the name `stopped`."""
        taken = {*self.keep, *self.sizes, *(axis.name for axis in self.grid.axes)}
        return self.summary and self.until is not None and STOPPED not in taken

    @property
    def wanted(self) -> Wanted:
        return Wanted(self.keep, self.tables, self.until.n if self.until else None)

    @property
    def variables(self) -> dict[str, Variable]:
        named = {
            x: Variable(("agent", *own), "a rule's own table") for x, own in self.tables.items()
        }
        every = variables.standard_in(self.grid.games[0]) | named
        return {name: every[name] for name in self.keep}

    @property
    def sizes(self) -> Sizes:
        """The size of each dimension of one record."""
        known = collections.ChainMap(variables.sizes_in(self.grid.games[0]), *self.tables.values())
        return {x: known[x] for own in self.variables.values() for x in own.dimensions}

    @property
    def records(self) -> dict[str, tuple[tuple[int, ...], str]]:
        """The shape and dtype of all that is recorded, for one run at one stage."""
        sizes = self.sizes
        kept = {
            name: (tuple(sizes[x] for x in own.dimensions), own.dtype or self.dtype)
            for name, own in self.variables.items()
        }
        return kept | ({STOP: ((2,), "int64")} if self.until else {})

    def batch(self, runs: range) -> Batch:
        cells, trials = np.divmod(np.arange(runs.start, runs.stop, runs.step), self.trials)
        return self.grid.batch(self._in_grid(cells), trials)

    def describe(self, cell: int) -> str:
        return self.grid.describe(int(self._in_grid(np.array(cell))))

    def _in_grid(self, cells: Integers) -> Integers:
        return self.cells[cells] if isinstance(self.cells, np.ndarray) else cells
