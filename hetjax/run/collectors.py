"""Collectors take records as they arrive. They keep every trial, or running statistics."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hetjax.backend import STOP, STOPPED
from hetjax.experiment.experiment import Experiment
from hetjax.numerics.arrays import Arrays, Floats


class EveryTrial:
    """Keeps the records of `runs`, in arrays `[run, stage, ...]`. A final has just one stage."""

    def __init__(self, experiment: Experiment, runs: range) -> None:
        self._first, self.records = runs.start, experiment.record_count
        self.arrays: Arrays = {
            name: np.zeros((len(runs), stages, *shape), dtype)
            for name, stages, shape, dtype in _collected(experiment)
        }

    def rows(self, runs: range) -> range:
        """Return the rows of `arrays` that some runs change."""
        return range(runs.start - self._first, runs.stop - self._first)

    def own_rows(self, runs: range) -> range:
        """Return those of `rows` that no other run changes."""
        return self.rows(runs)

    def add(self, runs: range, stages: slice, records: Arrays) -> None:
        rows = self.rows(runs)
        for name in records.keys() & self.arrays.keys():
            self.arrays[name][rows.start : rows.stop, stages] = records[name]

    def first_of_cell(self, run: int) -> Arrays:
        """Return the records, `[stage, ...]`, of the first run collected of a cell."""
        return {name: array[run - self._first] for name, array in self.arrays.items()}


class Moments:
    """Keeps statistics over the trials of each cell, in arrays `[cell, stage, moment, ...]`.

    The moments are an origin, the sums of deviations from it and of their squares, the least and
    the greatest. The origin is the first trial's value, so that no digits cancel. Trials are added
    strictly in order, so the sums do not depend on how runs were divided into batches.
    """

    def __init__(self, experiment: Experiment, runs: range) -> None:
        self._trials, self._first = experiment.trials, runs.start
        self.records = experiment.record_count
        self.arrays: Arrays = {
            name: np.zeros((len(self.rows(runs)), stages, 5, *shape))
            for name, stages, shape, _ in _collected(experiment)
        }

    def rows(self, runs: range) -> range:
        offset = self._first // self._trials
        return range(runs.start // self._trials - offset, -(-runs.stop // self._trials) - offset)

    def own_rows(self, runs: range) -> range:
        rows = self.rows(runs)
        starts_inside, stops_inside = runs.start % self._trials, runs.stop % self._trials
        return rows[1 if starts_inside else 0 : -1 if stops_inside else None]

    def add(self, runs: range, stages: slice, records: Arrays) -> None:
        for some in by_cells(runs, self._trials):
            rows = self.rows(some)
            fresh = some.start == self._first or some.start % self._trials == 0
            for name in records.keys() & self.arrays.keys():
                values = records[name][some.start - runs.start : some.stop - runs.start]
                by_cell = values.reshape(len(rows), -1, *values.shape[1:])
                _accumulate(self.arrays[name][rows.start : rows.stop, stages], by_cell, fresh)

    def first_of_cell(self, run: int) -> Arrays:
        cell = self.rows(range(run, run + 1)).start
        return {name: array[cell, :, 0] for name, array in self.arrays.items()}


def by_cells(runs: range, trials: int) -> Iterator[range]:
    """Split runs into the end of one cell, whole cells, and the start of another."""
    head = min(runs.stop, -(-runs.start // trials) * trials)
    tail = max(head, runs.stop // trials * trials)
    return filter(None, (range(runs.start, head), range(head, tail), range(tail, runs.stop)))


def _collected(experiment: Experiment) -> Iterator[tuple[str, int, tuple[int, ...], str]]:
    """Yield each array's name, its number of records, and the shape and dtype of one record."""
    for stages, arrays in ((experiment.record_count, experiment.records), (1, experiment.finals)):
        yield from ((name, stages, *kind) for name, kind in arrays.items())


@np.errstate(invalid="ignore")  # a measure may be infinite
def _accumulate(moments: Floats, values: np.ndarray, fresh: bool) -> None:
    """Add `values`, `[cell, trial, stage, ...]`, to `moments` in place."""
    origin, total, squares, least, greatest = np.moveaxis(moments, 2, 0)
    if fresh:
        origin[...] = least[...] = greatest[...] = values[:, 0]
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


Collector = EveryTrial | Moments


#: The name of a back end, and its device.
PlayedBy = tuple[str, str]


class Collected(NamedTuple):
    """The records of one piece."""

    runs: range
    arrays: Arrays
    played_by: Sequence[PlayedBy] = ()


def for_runs(experiment: Experiment, runs: range) -> Collector:
    return (Moments if experiment.summary else EveryTrial)(experiment, runs)


def combine(experiment: Experiment, pieces: list[Collected]) -> Arrays:
    """Join the collected arrays of consecutive runs into `[cell, trial or statistic, ...]`."""
    combined = {}
    for name in (*experiment.records, *experiment.finals):
        own = [(runs, arrays[name]) for runs, arrays, *_ in pieces]
        if experiment.summary:
            combined[name] = _statistics(experiment, own)
        else:
            whole = np.concatenate([x for _, x in own]) if len(own) > 1 else own[0][1]
            combined[name] = whole.reshape(experiment.cell_count, -1, *whole.shape[1:])
    return combined


def assemble(experiment: Experiment, groups: list[Arrays]) -> Arrays:
    """Join the combined arrays of an experiment's groups into the result's arrays."""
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
def _statistics(experiment: Experiment, pieces: list[tuple[range, Floats]]) -> Floats:
    """Pool the pieces' moments by the formula of Chan, Golub and LeVeque."""
    trials, (_, stages, _, *shape) = experiment.trials, pieces[0][1].shape
    pooled = np.zeros((experiment.cell_count, 4, stages, *shape))
    pooled[:, 2], pooled[:, 3] = np.inf, -np.inf
    for runs, moments in pieces:
        first = runs.start // trials
        starts = ((first + np.arange(len(moments))) * trials).reshape(-1, *[1] * (pooled.ndim - 2))
        before = np.maximum(runs.start - starts, 0)
        count = np.minimum(runs.stop - starts, trials) - before
        origin, total, squares, least, greatest = np.moveaxis(moments, 2, 0)
        mean, spread, low, high = np.moveaxis(pooled[first : first + len(moments)], 1, 0)
        gap, weight = origin + total / count - mean, count / (before + count)
        mean += gap * weight
        spread += np.maximum(squares - total * (total / count), 0) + gap * (gap * before * weight)
        np.minimum(low, least, out=low)
        np.maximum(high, greatest, out=high)
    pooled[:, 1] = np.sqrt(pooled[:, 1] / trials)
    return pooled
