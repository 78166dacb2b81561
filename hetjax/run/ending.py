"""What is taken from a batch as it ends: its measures, and its memory."""

import functools

import numpy as np

from hetjax import handover
from hetjax.backend import STOP, Backend
from hetjax.experiment.experiment import Experiment
from hetjax.experiment.variables import MEMORY
from hetjax.numerics.arrays import Arrays
from hetjax.results import marks
from hetjax.results.excerpts import Excerpts
from hetjax.run import collectors
from hetjax.run.collectors import Collector

_MOST_BYTES = 2**28  # of the records that one batch holds for its measures


class Ending:
    """Gives a collector the finals of each batch of one group.

    A task's `held` has the records that the measures will read, for the batch in progress.
    """

    def __init__(self, whole: Experiment, group: Experiment) -> None:
        self._whole, self._group, self._measuring = whole, group, whole.measuring
        self._shapes = whole.for_measures.records if whole.measure_names else {}
        count = whole.record_count
        wanted = min(count, (self._measuring and self._measuring.records) or count)
        self._window = range(count - wanted, count)

    @property
    def bytes_per_run(self) -> int:
        sizes = (
            np.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in self._shapes.values()
        )
        return int(sum(sizes)) * len(self._window)

    def batch_size(self, backend: Backend) -> int:
        return max(1, min(backend.batch_size, _MOST_BYTES // max(1, self.bytes_per_run)))

    def working_bytes(self, backend: Backend) -> int:
        runs = min(self.batch_size(backend), self._group.runs)
        return backend.working_bytes + 3 * runs * self.bytes_per_run  # measures make copies

    def hold(self, batch: range, held: Arrays, runs: range, stages: slice, records: Arrays) -> None:
        """Keep those of some records that the measures read."""
        first, last = max(stages.start, self._window.start), min(stages.stop, self._window.stop)
        rows = slice(runs.start - batch.start, runs.stop - batch.start)
        for name, (shape, dtype) in self._shapes.items():
            if name == STOP:  # a trial may stop after the last record
                _array(held, name, (len(batch), *shape), dtype)[rows] = records[name][:, -1]
            elif first < last:
                array = _array(held, name, (len(batch), len(self._window), *shape), dtype)
                places = slice(first - self._window.start, last - self._window.start)
                array[rows, places] = records[name][:, first - stages.start : last - stages.start]

    def finish(self, batch: range, held: Arrays, backend: Backend, collector: Collector) -> None:
        finals = self._measures(batch, dict(held)) if self._shapes else {}
        if self._group.keeps(MEMORY):
            finals[MEMORY] = self._memory(batch, backend)
        if finals:
            collector.add(batch, slice(0, 1), {name: x[:, None] for name, x in finals.items()})
        held.clear()

    def _measures(self, batch: range, held: Arrays) -> Arrays:
        assert self._measuring
        trials, found = self._group.trials, []
        if STOP in held:
            held[STOP] = collectors.stopping_stages(held[STOP], is_summary=False)
        for runs in collectors.by_cells(batch, trials):
            cells = np.arange(runs.start // trials, (runs.stop - 1) // trials + 1)
            numbers = runs.start % trials + np.arange(len(runs) // len(cells))
            rows = slice(runs.start - batch.start, runs.stop - batch.start)
            arrays = {x: y[rows].reshape(len(cells), -1, *y.shape[1:]) for x, y in held.items()}
            excerpt = self._excerpts.label(self._group.in_grid(cells), numbers, arrays)
            measures = self._measuring.take(excerpt, self._whole.grid.games[0])
            order = *self._excerpts.dimensions, "trial"
            found.append([x.transpose(*order).values.ravel() for x in measures])
        return dict(zip(self._measuring.names, np.concatenate(found, 1, dtype=float), strict=True))

    @functools.cached_property
    def _excerpts(self) -> Excerpts:
        stages = self._whole.recorded_stages[self._window.start :]
        return Excerpts(self._whole.for_measures, stages)

    def _memory(self, batch: range, backend: Backend) -> np.ndarray:
        group = self._group
        cells = group.in_grid(np.arange(batch.start, batch.stop) // group.trials)
        header = {
            handover.SEED: np.uint64(group.seed),
            handover.CELL: marks.of_cells(group.grid, cells),
        }
        ((words,), _) = group.finals[MEMORY]
        return handover.pack(backend.by_name(backend.snapshot()) | header, group.layout, words)  # type: ignore[arg-type]


def _array(held: Arrays, name: str, shape: tuple[int, ...], dtype: str) -> np.ndarray:
    if name not in held:
        held[name] = np.zeros(shape, dtype)
    return held[name]
