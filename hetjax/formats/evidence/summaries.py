"""Signs that a row or column is not an action, but a margin such as a total or a rating."""

import collections
import itertools
import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hetjax.checks import brief
from hetjax.formats.evidence import chance
from hetjax.formats.sheets import cells, seats
from hetjax.formats.sheets.cells import Labels
from hetjax.numerics import precision
from hetjax.numerics.arrays import Flags, Floats

_STATISTICS: dict[str, Callable[..., Floats]] = {
    "sum": np.sum,
    "mean": np.mean,
    "least": np.min,
    "greatest": np.max,
    "median": np.median,
}
#: How many lines at the start and at the end are tried as margins.
_MARGINS = [(0, 0), (0, 1), (0, 2), (0, 3), (0, 4), (1, 0), (2, 0), (1, 1)]
#: A label with one of these words needs less proof from the numbers, but still needs some.
_MEAN_WORDS = {"avg", "average", "mean", "overall"}
_WORDS = {
    *_MEAN_WORDS,
    *("total", "totals", "sum", "all", "median", "min", "minimum", "max", "maximum"),
    *("worst", "best"),
}
_MOST_HINTED = 8  # more labels with such words are a family of actions
# Each line that is set aside without being explained makes a coincidence this much likelier.
_COST_OF_A_TRY = 100


class _Summary(NamedTuple):
    """A line that agrees with a statistic of other lines."""

    chance: float  # that an action would agree as well; 0 if the label says that it is a margin
    finding: str
    odd_label: str  # if the line is first or last, and its label is in no series
    is_shared: bool  # whether the other agent has that label too
    is_usual: bool  # a copy or a constant, as real games have, with no label that sets it apart
    is_last_total: bool  # a sum or mean with no zeros, at the end, where most tables have theirs


def find(table: Floats, actions: tuple[Labels, Labels]) -> str | None:
    match = chance.of_a_match(table)
    rows = _Side("row", table, actions[0], actions[1], match)
    columns = _Side("column", table.T, actions[1], actions[0], match)
    finding = _best_summary(rows, columns) or columns.stranger() or rows.stranger()
    return f"{finding}. It was read as an action; if it is not one, delete it." if finding else None


class _Side:
    """The rows of a table, or its columns. Each is called a line."""

    def __init__(self, noun: str, lines: Floats, own: Labels, other: Labels, match: float) -> None:
        self._noun, self._labels, self._others, self._match = noun, own, other, match
        self._across = chance.sample(lines.shape[1])
        self._lines = lines[:, self._across]
        self._stands_out = np.array(_outside_series(own) or [False] * len(lines))
        self._is_hinted = np.zeros(len(lines), bool)
        hinted = [i for i, label in enumerate(own) if not _WORDS.isdisjoint(seats.words(label))]
        if len(hinted) <= _MOST_HINTED:
            self._is_hinted[hinted] = self._stands_out[hinted]
        self.cores = self._cores()
        self._fits = [self._fits_of(core) for core in self.cores]

    def summaries(self, core_number: int, crossing: Flags) -> list[_Summary]:
        """Return the lines that sum up a core, judged only where they cross the core `crossing`."""
        inside, found = crossing[self._across], {}
        for line, statistic, fits in self._fits[core_number]:
            if line not in found and fits[inside].all():
                found[line] = self._summary(line, statistic, self.cores[core_number], inside)
        return list(found.values())

    def stranger(self) -> str | None:
        """Describe a line that is unlike the others, though it sums up nothing exactly."""
        if not self._stands_out.any() or min(len(self._lines) - 1, len(self._others)) < 2:
            return None
        own, others = set(self._labels), set(self._others)
        if others < own and not cells.are_numbering(self._others):
            extra = next(i for i, label in enumerate(self._labels) if label not in others)
            if self._stands_out[extra] and len(own) - len(others) <= len(others):
                return f"both agents have the same actions, but for {self._name(extra)}"
        for line in (len(self._lines) - 1, 0):
            values, rest = self._lines[line], np.delete(self._lines, line, 0)
            if not self._stands_out[line]:
                continue
            if values.min() - rest.max() > 2 * np.ptp(rest) > 0:
                return f"{self._name(line)} is far above all other numbers"
            is_between = (rest.min(0) <= values) & (values <= rest.max(0))
            if is_between.all() and _is_called_mean(self._labels[line]):
                return f"{self._name(line)} may be a weighted mean of the other {self._noun}s"
        return None

    def _cores(self) -> list[Flags]:
        """Return the cores. A core is a set of lines that may be the real actions."""
        positions, count = np.arange(len(self._lines)), len(self._lines)
        cores = [(start <= positions) & (positions < count - end) for start, end in _MARGINS]
        if self._is_hinted.any():
            cores.append(~self._is_hinted)
        cores += [positions != line for line in self._inner_suspects()]
        return [core for core in cores if core.sum() > 1]

    def _inner_suspects(self) -> list[int]:
        """Return lines between the ends that may sum up all others, as after sorting by label."""
        lines, close = self._lines, 1e-3 * np.ptp(self._lines)
        is_suspect = np.zeros(len(lines), bool)
        statistics = [lines.sum(0) / 2, lines.min(0), lines.max(0)]
        if len(lines) > 3:  # of three lines, the middle one is the mean in every linear game
            statistics.append(lines.mean(0))
        for expected in statistics:
            is_suspect |= (abs(lines - expected) <= close).all(1)
        is_suspect[[0, -1]] = False
        return np.flatnonzero(is_suspect & self._stands_out)[:2].tolist()

    def _fits_of(self, core: Flags) -> list[tuple[int, str, Flags]]:
        """For each line outside a core and each statistic, mark where the two agree."""
        if core.all():
            return []
        inside, outside = self._lines[core], np.flatnonzero(~core).tolist()
        computed = {name: compute(inside, axis=0) for name, compute in _STATISTICS.items()}
        fits = []
        for line in outside:
            values = self._lines[line]
            rounding = self._rounding(line)
            for name, expected in computed.items():
                slack = {"sum": rounding * math.sqrt(len(inside) + 1), "mean": 2 * rounding}
                reach = slack.get(name, 0) + 1e-6 * abs(expected) + 1e-12 * abs(inside).max(0)
                fits.append((line, name, abs(values - expected) <= reach))
        return fits

    def _rounding(self, line: int) -> float:
        """Return half the worth of a line's last digit, if the line may have been rounded."""
        values = self._lines[line]
        if (values == np.rint(values)).all():
            return 0.5 if self._is_hinted[line] and np.ptp(self._lines) >= 20 else 0.0
        place = precision.last_place(values)[values != 0].min()
        is_fine = place <= np.ptp(self._lines) / (5 if self._is_hinted[line] else 30)
        return float(place / 2) if is_fine else 0.0

    def _summary(self, line: int, statistic: str, core: Flags, inside: Flags) -> _Summary:
        lines = self._lines[:, inside]
        others, values = lines[core], lines[line]
        least = max(self._match, 4 * self._rounding(line) / (np.ptp(self._lines) or 1))
        label = self._labels[line] if self._stands_out[line] else ""
        is_shared = label in self._others
        is_plain = (others == values).all(1).any() or not np.ptp(values)
        return _Summary(
            chance=0.0 if self._is_hinted[line] else _chance_of(values, others, least),
            finding=f"{self._name(line)} is the {statistic} of the other {self._noun}s",
            odd_label=label if line in (0, len(lines) - 1) else "",
            is_shared=is_shared,
            is_usual=is_plain and (is_shared or not label),
            is_last_total=line == len(lines) - 1 and statistic in ("sum", "mean") and values.all(),
        )

    def _name(self, line: int) -> str:
        if self._labels and self._labels[line] != str(line):
            return f"the {self._noun} {brief(self._labels[line])}"
        return f"{self._noun} {line + 1} of the payoffs"


def _chance_of(values: Floats, others: Floats, least: float) -> float:
    """Return the chance of a line's values. A number that other lines repeat is easily met."""
    others = others[chance.sample(len(others))]
    beside = ((others == values).sum(0) - 1) / (len(others) - 1)
    anywhere = ((others.reshape(-1, 1) == values).sum(0) - 1) / others.size
    return float(np.clip(np.maximum(beside, anywhere), least, 1).prod())


def _best_summary(rows: _Side, columns: _Side) -> str | None:
    """Try each way to set margins aside. Margins on both sides are proof of each other."""
    best, finding = 1.0, None
    for i, j in itertools.product(range(len(rows.cores)), range(len(columns.cores))):
        row_core, column_core = rows.cores[i], columns.cores[j]
        if found := columns.summaries(j, row_core) + rows.summaries(i, column_core):
            unexplained = int((~row_core).sum() + (~column_core).sum()) - len(found)
            if (odds := _odds(found) * _COST_OF_A_TRY**unexplained) < best:
                best, finding = odds, min(found).finding
    return finding


def _odds(found: list[_Summary]) -> float:
    """Return the joint chance of these lines over its threshold. Below 1, they are margins."""
    odd = [x.odd_label for x in found]
    # A label that both agents have is an action, unless it heads a margin on both sides.
    marked = [x for x in found if x.odd_label and (not x.is_shared or odd.count(x.odd_label) > 1)]
    marked += [x for x in found if x.is_last_total]
    joint = math.prod(x.chance for x in found if x in marked or not x.is_usual or not x.chance)
    return joint / (chance.UNUSUAL if marked else chance.RARE)


def _is_called_mean(label: str) -> bool:
    words = seats.words(label)
    return words == ["all"] or not _MEAN_WORDS.isdisjoint(words)


def _outside_series(labels: Labels) -> list[bool]:
    """Mark the labels that are in no series, such as `c1, c2` or `plan a, plan b`."""
    stems = [re.sub(r"[-+]?+[\d.]++", "0", label) for label in labels]
    counts = collections.Counter(stems)
    endings = {(label[:-1], ord(label[-1])) for label in labels if label}

    def has_neighbour(label: str) -> bool:
        return bool(label) and any((label[:-1], ord(label[-1]) + i) in endings for i in (-1, 1))

    return [counts[s] == 1 and not has_neighbour(x) for x, s in zip(labels, stems, strict=True)]
