"""Collectors take records as they arrive. They keep every trial, or running statistics."""

from collections.abc import Iterator, Sequence

import numpy as np

from hetjax.backend import STOP, STOPPED
from hetjax.experiment.experiment import Experiment
from hetjax.numerics.arrays import Arrays, Floats


class Collector:
    """Keeps the records of some runs, in arrays `[row, stage, ...]`. A final has just one stage.

    A row is a run. In a summary a row is a cell, with five moments: an origin, the sums of
    deviations from it and of their squares, the least and the greatest. The origin is the first
    trial's value, so that no digits cancel. Trials are added strictly in order, so the sums do not
    depend on how runs were divided into batches.
    """

    def __init__(self, experiment: Experiment, runs: range, arrays: Arrays) -> None:
        self.arrays, self.runs_per_row = arrays, runs_per_row(experiment)
        self._experiment, self._first = experiment, runs.start

    def rows(self, runs: range) -> range:
        """Return the rows of `arrays` that some runs change."""
        size = self.runs_per_row
        offset = self._first // size
        return range(runs.start // size - offset, -(-runs.stop // size) - offset)

    def region(self, rows: range, stages: range) -> Arrays:
        """Return views of the arrays. A final counts as a row's last record."""
        found, count = {}, self._experiment.record_count
        for name, array in self.arrays.items():
            first, stop = (max(0, x - count + array.shape[1]) for x in (stages.start, stages.stop))
            found[name] = array[rows.start : rows.stop, first:stop]
        return found

    def select(self, runs: range, stages: range | None = None) -> Arrays:
        every = range(self._experiment.record_count)
        return self.region(self.rows(runs), every if stages is None else stages)

    def row(self, run: int) -> Arrays:
        return self.select(range(run, run + 1))

    def add(self, runs: range, stages: slice, records: Arrays) -> None:
        for some in by_cells(runs, self.runs_per_row):
            rows = self.rows(some)
            is_fresh = some.start == self._first or some.start % self.runs_per_row == 0
            for name in records.keys() & self.arrays.keys():
                values = records[name][some.start - runs.start : some.stop - runs.start]
                place = self.arrays[name][rows.start : rows.stop, stages]
                if self._experiment.summary:
                    _accumulate(place, values.reshape(len(rows), -1, *values.shape[1:]), is_fresh)
                else:
                    place[...] = values


def runs_per_row(experiment: Experiment) -> int:
    return experiment.trials if experiment.summary else 1


def for_runs(
    experiment: Experiment,
    runs: range,
    sums: dict[int, Arrays] | None = None,
    whole: Collector | None = None,
) -> Collector:
    """Return a collector that goes on from a task's `sums`. It may write into a `whole` group's."""
    size = runs_per_row(experiment)
    if whole:
        arrays = whole.select(runs)
    else:
        rows, arrays = -(-runs.stop // size) - runs.start // size, {}
        for count, own in ((experiment.record_count, experiment.records), (1, experiment.finals)):
            for name, (shape, dtype) in own.items():
                layout = ((5, *shape), "float64") if experiment.summary else (shape, dtype)
                arrays[name] = np.zeros((rows, count, *layout[0]), layout[1])
    collector = Collector(experiment, runs, arrays)
    # Another task may have left its numbers in a cell that both share.
    shared = (edge // size for edge in (runs.start, runs.stop) if edge % size)
    for cell, saved in (dict.fromkeys(shared, None) | (sums or {})).items():
        for name, place in collector.row(cell * size).items():
            place[...] = saved[name] if saved else 0
    return collector


def by_cells(runs: range, trials: int) -> Iterator[range]:
    """Split runs into the end of one cell, whole cells, and the start of another."""
    head = min(runs.stop, -(-runs.start // trials) * trials)
    tail = max(head, runs.stop // trials * trials)
    return filter(None, (range(runs.start, head), range(head, tail), range(tail, runs.stop)))


@np.errstate(invalid="ignore")  # a measure may be infinite
def _accumulate(moments: Floats, values: np.ndarray, fresh: bool) -> None:
    """Add `values`, `[cell, trial, stage, ...]`, to `moments` in place."""
    origin, total, squares, least, greatest = np.moveaxis(moments, 2, 0)
    if fresh:
        least[...] = greatest[...] = values[:, 0]
        origin[...] = np.where(np.isinf(least), 0, least)
    np.minimum(least, values.min(1), out=least)
    np.maximum(greatest, values.max(1), out=greatest)
    # With the running sum as its first term, a sum in order continues it.
    terms = np.empty((len(values), values.shape[1] + 1, *values.shape[2:]))
    np.subtract(values, origin[:, None], out=terms[:, 1:])
    terms[:, 0] = total
    total[...] = _sum_in_order(terms)
    np.square(terms, out=terms)
    terms[:, 0] = squares
    squares[...] = _sum_in_order(terms)


def _sum_in_order(terms: Floats) -> Floats:
    """NumPy sums an outer axis in order, but the last axis in pairs."""
    return terms.sum(1) if terms[0, 0].size > 1 else terms.cumsum(1)[:, -1]


@np.errstate(invalid="ignore")
def pooled(moments: Floats, more: Floats, count: int) -> Floats:
    """Return the moments of some trials and of `count` more, `[cell, stage, moment, ...]`."""
    origin, total, squares, least, greatest = np.moveaxis(moments, 2, 0)
    other, other_total, other_squares, low, high = np.moveaxis(more, 2, 0)
    gap = other - origin
    total = total + (other_total + count * gap)
    squares = squares + (other_squares + gap * (2 * other_total + count * gap))
    return np.stack([origin, total, squares, np.minimum(least, low), np.maximum(greatest, high)], 2)


def emptied(moments: Floats) -> Floats:
    """Return moments for some of the trials that `moments` has, such that pooling both is right.

    They have the same origin, and no deviations.
    """
    empty = moments.copy()
    empty[:, :, 1:3] = 0
    return empty


def assemble(experiment: Experiment, collected: Sequence[Collector]) -> Arrays:
    """Empty the collectors of an experiment's groups, and return the result's arrays."""
    groups = [
        {name: _by_cell(group, own.arrays.pop(name)) for name in list(own.arrays)}
        for group, own in zip(experiment.groups, collected, strict=True)
    ]
    arrays = groups[0]
    if len(groups) > 1:
        arrays = {
            x: np.empty((experiment.cell_count, *y.shape[1:]), y.dtype) for x, y in arrays.items()
        }
        for group, own in zip(experiment.groups, groups, strict=True):
            for name, array in arrays.items():
                array[group.cells] = own.pop(name)
    recorded = {
        name: arrays[name][:, :, : experiment.record_count] for name in experiment.variables
    }
    recorded |= {name: arrays[name][:, :, 0] for name in experiment.finals}
    if not experiment.until:
        return recorded
    last = arrays[STOP][:, :, -1]
    recorded[STOP] = stopping_stages(last, experiment.summary)
    if experiment.keeps_share_stopped:
        recorded[STOPPED] = last[..., 1].copy()
    return recorded


def stopping_stages(last: np.ndarray, is_summary: bool) -> Floats:
    """A trial that has not stopped counts as infinite, also in the statistics."""
    stages, has_stopped = np.moveaxis(last, -1, 0)
    if not is_summary:
        return np.where(has_stopped, stages, np.inf)
    every, some = has_stopped[:, 2], has_stopped[:, 3]
    is_finite = np.stack([every, every, some, every], 1)
    return np.where(is_finite, stages, [np.inf, np.nan, np.inf, np.inf])


@np.errstate(invalid="ignore")
def _by_cell(group: Experiment, rows: np.ndarray) -> np.ndarray:
    """Return `[cell, trial or statistic, stage, ...]`."""
    if not group.summary:
        return rows.reshape(group.cell_count, -1, *rows.shape[1:])
    origin, total, squares, least, greatest = np.moveaxis(rows, 2, 0)
    shift = total / group.trials
    deviation = np.sqrt(np.maximum(squares - total * shift, 0) / group.trials)
    return np.stack([origin + shift, deviation, least, greatest], 1)
