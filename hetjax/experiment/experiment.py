"""An experiment: all that decides the numbers of a result, checked."""

import collections
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from hetjax import checks, handover
from hetjax.backend import STOP, STOPPED, Batch, Sizes, Wanted
from hetjax.checks import InputError, brief
from hetjax.experiment import variables
from hetjax.experiment.axes import RESULT_NAMES
from hetjax.experiment.grid import Grid
from hetjax.experiment.measuring import Measuring
from hetjax.experiment.start import Start
from hetjax.experiment.until import Stable, check_until
from hetjax.experiment.variables import LATER, MEMORY, STANDARD, WORD, Variable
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
        layouts: If `memory` is kept, its layout in each group. They are found if not given.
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
    start: Start | None = None
    measuring: Measuring | None = None
    layouts: Any = None

    def __post_init__(self) -> None:
        assign(self, **{name: check(getattr(self, name)) for name, check in OPTIONS.items()})
        if not isinstance(self.record, int) and self.record[-1] > self.stages:
            raise InputError(
                f"record has stage {self.record[-1]:,}, but stages is {self.stages:,}; "
                "record earlier stages, or run more."
            )
        if (self.backend, self.device) == ("numpy", "gpu"):
            raise InputError("backend 'numpy' runs on the CPU only; change it, or device 'gpu'.")
        if not self.keep and not self.measuring:
            raise InputError(
                f"keep is empty; name at least one of {', '.join(STANDARD | LATER)}, or give "
                "measures."
            )
        if "plays" in self._asked_for:
            variables.check_plays(self.grid.games[0])
        if self.tables is None:
            assign(self, tables=variables.find_tables(self.grid, self._asked_for))
        if self.wanted.keeps("regret"):
            variables.check_regret(self.grid.games[0])
        if self.keeps(MEMORY) and self.summary:
            raise InputError("keep has 'memory', which needs each trial; leave summary out.")
        if self.layouts is None:
            assign(self, layouts=self.find_layouts() if self.keeps(MEMORY) else [])
        self._check_names()

    def _check_names(self) -> None:
        taken = {*self.records, *self.sizes, *([MEMORY, WORD] if self.layouts else [])}
        if name := next((axis.name for axis in self.grid.axes if axis.name in taken), None):
            raise InputError(f"sweep {name!r} is a name that this result uses; rename the axis.")
        taken |= {*RESULT_NAMES, *STANDARD, *LATER, STOP, STOPPED, "action_label"}
        for name in self.measure_names:
            if name in taken or any(name == axis.name for axis in self.grid.axes):
                raise InputError(f"a measure cannot be called {name!r} in a result; rename it.")

    def keeps(self, name: str) -> bool:
        """Tell whether the result has hetjax's own variable of this name, and no rule's table."""
        return name in self.keep and name not in self.tables

    def find_layouts(self) -> list[handover.Layout]:
        dtype = "float64" if self.backend == "numpy" else self.dtype
        firsts = self.grid.cells([cells[0] for cells in self.grid.groups])
        return [handover.layout_of(game, agents, dtype) for game, agents in firsts]

    @property
    def layout(self) -> handover.Layout:
        """The layout of `memory` in one of the `groups`."""
        first = self.in_grid(np.array(0))
        return self.layouts[[cells[0] for cells in self.grid.groups].index(first)]

    @property
    def measure_names(self) -> list[str]:
        return self.measuring.names if self.measuring else []

    @property
    def _asked_for(self) -> tuple[str, ...]:
        """The kept variables, and those that the measures read."""
        return variables.check_keep([*self.keep, *(self.measuring.needs if self.measuring else ())])

    @functools.cached_property
    def for_measures(self) -> "Experiment":
        """The experiment of a batch's result, which has all that the measures read."""
        changes: Any = {"summary": False, "measuring": Measuring(), "layouts": []}
        return dataclasses.replace(self, keep=self.wanted.keep, **changes)

    @functools.cached_property
    def groups(self) -> list["Experiment"]:
        """One experiment for each group of cells. A task belongs to one of these."""
        record = self.record
        # A trial may stop after the last record, and its memory is that of its end.
        if (self.until or self.keeps(MEMORY)) and not isinstance(record, int):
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

    @functools.cached_property
    def wanted(self) -> Wanted:
        return Wanted(
            tuple(x for x in self._asked_for if x != MEMORY or x in self.tables),
            self.tables,
            self.until.n if self.until else None,
            self.keeps(MEMORY),
            is_continued=self.start is not None,
            has_own_clocks=bool(self.start and self.start.has_own_clocks),
        )

    @property
    def variables(self) -> dict[str, Variable]:
        """The kept variables that have a record at each recorded stage."""
        named = {
            x: Variable(("agent", *own), "a rule's own table") for x, own in self.tables.items()
        }
        every = variables.standard_in(self.grid.games[0], self.wanted.has_own_clocks) | named
        return {name: every[name] for name in self.keep if name in self.wanted.keep}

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

    @property
    def finals(self) -> dict[str, tuple[tuple[int, ...], str]]:
        """The shape and dtype of what each run gives just once, at its end."""
        found: dict[str, tuple[tuple[int, ...], str]] = dict.fromkeys(
            self.measure_names, ((), "float64")
        )
        if self.layouts:
            found[MEMORY] = (max(map(handover.words_in, self.layouts)),), "int32"
        return found

    def batch(self, runs: range) -> Batch:
        cells, trials = np.divmod(np.arange(runs.start, runs.stop, runs.step), self.trials)
        return self.grid.batch(self.in_grid(cells), trials)

    def describe(self, cell: int) -> str:
        return self.grid.describe(int(self.in_grid(np.array(cell))))

    def in_grid(self, cells: Integers) -> Integers:
        """Return the grid's numbers of some of a group's cells."""
        return self.cells[cells] if isinstance(self.cells, np.ndarray) else cells
