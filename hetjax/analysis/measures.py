"""A config's measures: a number for each trial, its estimate, and what was published."""

import dataclasses
import functools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hetjax import checks
from hetjax.analysis import frozen, intervals, judged, metrics
from hetjax.analysis.cells import Cells
from hetjax.backend import STOP
from hetjax.checks import InputError, brief
from hetjax.experiment.decimals import tidy
from hetjax.experiment.experiment import Experiment
from hetjax.games.tabulation import two_agent_table
from hetjax.learners.protocol import Learner
from hetjax.numerics.arrays import Integers
from hetjax.numerics.pytrees import assign
from hetjax.results.dataset import experiment_of

_OF_POLICIES = {
    "price": frozen.price,
    "total_action": frozen.total_action,
    "greedy_reward": frozen.greedy_reward,
    "cycle_length": frozen.cycle_length,
}
#: For each kind of measure, the variables that it needs.
_NEEDS = {
    **metrics.NEEDS,
    **dict.fromkeys(_OF_POLICIES, ("policy", "position")),
    "wins": ("policy",),
    "swing": ("policy",),
    STOP: (),
}
_OF_LABELS = ("price", "total_action")
_OPPONENTS = ("uniform", "best_reply")


@dataclasses.dataclass(frozen=True)
class Measure:
    """The keys of a `[[measure]]`; `docs/reference.md` explains them."""

    name: str
    kind: str
    against: str | Learner | None = None
    scale: Sequence[float] | None = None
    within: Sequence[float] | None = None
    quantile: float | None = None
    published: Any = ()
    last: int = 1
    strategies: str = "pi"

    def __post_init__(self) -> None:
        assign(self, name=str(self.name), kind=checks.one_of("kind", self.kind, _NEEDS))
        if (self.against is None) == (self.kind == "wins"):
            raise InputError("against goes with the kind 'wins'; give both, or neither.")
        if not isinstance(self.against, Learner | None):
            checks.one_of("against", self.against, _OPPONENTS)
        assign(self, last=checks.whole("last", self.last, 1))
        if self.last > 1 and self.kind not in (*_OF_LABELS, "swing"):
            raise InputError(
                "last goes with the kinds 'price', 'total_action' and 'swing'; remove it."
            )
        if self.last == 1 and self.kind == "swing":
            raise InputError("a swing needs several records; say how many, as in last = 10.")
        checks.one_of("strategies", self.strategies, judged.NAMES)
        if self.strategies != "pi" and self.kind != "exploitability":
            raise InputError("strategies goes with the kind 'exploitability'; remove it.")
        for name in ("scale", "within"):
            if (ends := getattr(self, name)) is not None:
                assign(self, **{name: _ends(name, ends)})
        if self.scale and self.scale[0] == self.scale[1]:
            raise InputError("scale has the same number twice; give what stands for 0 and for 1.")
        if self.quantile is not None:
            assign(self, quantile=checks.number("quantile", self.quantile, 0, 1))
            if self._is_share:
                warnings.warn(
                    f"the measure {self.name!r} is a share of the trials, so its quantile is not "
                    "used; remove quantile.",
                    stacklevel=1,
                )
        entries = self.published if isinstance(self.published, list | tuple) else [self.published]
        assign(self, published=[x if isinstance(x, Mapping) else {"value": x} for x in entries])

    def check(self, experiment: Experiment) -> None:
        """Refuse an experiment that cannot give this measure, before anything runs."""
        needed = [self.strategies if name == "pi" else name for name in _NEEDS[self.kind]]
        if lacking := [name for name in needed if name not in experiment.keep]:
            raise InputError(f"it needs {' and '.join(lacking)}; add that to keep.")
        if experiment.summary:
            raise InputError("it needs every trial; set summary = false.")
        if self.kind == STOP and not experiment.until:
            raise InputError("no trial stops early; add until.")
        self._check_last(experiment.recorded_stages)
        for game in experiment.grid.games:  # each call raises if the game does not suit
            if self.kind in _OF_POLICIES:
                frozen.check_in_view(game)
            if self.kind in _OF_LABELS:
                frozen.action_numbers(game)
            elif self.kind == "cycle_length":
                frozen.check_certain(game)
            elif self.kind == "wins":
                two_agent_table(game, "wins")
        self.published_by_cell(experiment)

    def samples(self, result: xr.Dataset) -> xr.DataArray:
        """Return its value by cell and trial."""
        values = self._raw(result).reset_coords(drop=True)
        if self.scale:
            values = (values - self.scale[0]) / (self.scale[1] - self.scale[0])
        if self.within:
            inside = (self.within[0] <= values) & (values <= self.within[1])
            values = inside if values.notnull().all() else inside.where(values.notnull())
        return values.rename(self.name)

    def estimate(self, samples: xr.DataArray) -> xr.DataArray:
        """Return its mean, share or quantile over the trials, with a 95% interval."""
        if self._is_share:
            return intervals.share(samples)
        if self.quantile is not None:
            return intervals.quantile(samples, self.quantile)
        # One trial that never stopped makes the mean infinite.
        is_endless = (samples == np.inf).any("trial")
        return intervals.mean(samples.where(~is_endless)).where(~is_endless, np.inf)

    def published_by_cell(self, experiment: Experiment) -> xr.DataArray:
        """Return each cell's published value, or NaN. Ignore cells that the experiment lacks.

        The key `agents` picks by the number of agents, which a sweep cannot vary.
        """
        axes = {axis.name: axis.labels for axis in experiment.grid.axes}
        table = xr.DataArray(np.full(experiment.grid.shape, np.nan), axes, list(axes))
        for entry in self.published:
            chosen = xr.ones_like(table, bool)
            for key, label in entry.items():
                if key == "value":
                    continue
                if key == "agents" and key not in axes:
                    chosen &= checks.whole(key, label, 1) == experiment.grid.game.agents
                    continue
                labels = table[checks.one_of("a key of published", key, [*axes, "agents", "value"])]
                chosen &= labels == (tidy(label) if isinstance(label, float) else label)
            table = table.where(~chosen, checks.number("published's value", entry.get("value")))
        return table

    @property
    def _is_share(self) -> bool:
        return bool(self.within) or self.kind in metrics.SHARES

    def _check_last(self, recorded: Integers) -> None:
        if self.kind == "swing":
            if len(recorded) < self.last:
                raise InputError(f"it needs {self.last:,} records; record more, or lower last.")
        elif len(recorded) < self.last or (np.diff(recorded[-self.last :]) != 1).any():
            raise InputError(
                f"it needs a record of each of the last {self.last:,} stages; set record = "
                f"{{ last = {self.last} }}."
            )

    def _raw(self, result: xr.Dataset) -> xr.DataArray:
        if self.kind in metrics.NEEDS:
            judging = result if self.strategies == "pi" else result.isel(stage=[-1])
            return metrics.samples(judged.as_pi(judging, self.strategies), self.kind, None)[0]
        if self.kind == STOP:
            return result[STOP]
        last, experiment = result.isel(stage=-1), experiment_of(result)
        self._check_last(result["stage"].values)
        cells, found, recent = Cells(last), [], result.isel(stage=slice(-self.last, None))
        if self.kind == "swing":
            swings = recent["policy"].max("stage") - recent["policy"].min("stage")
            return swings.max(["agent", "state", "action"])
        for index, (game, agents) in zip(np.ndindex(cells.numbers.shape), cells.each, strict=True):
            if self.against is None:
                policies, positions = (recent[x][index].values for x in ("policy", "position"))
                of_stage = functools.partial(_OF_POLICIES[self.kind], game)
                each = map(of_stage, policies.swapaxes(0, 1), positions.T)
                found.append(np.mean(list(each), 0))
            else:  # a challenger has seeds of its own, one for each trial
                policy = last["policy"][index].values
                training = experiment.stages, experiment.seed + 1
                found.append(frozen.wins(game, agents, policy, self.against, *training))
        return cells.label(found, "trial").assign_coords(trial=last["trial"].values)


def _ends(name: str, given: object) -> list[float]:
    ends = checks.floats(name, given)
    if ends.shape != (2,) or not ends[0] <= ends[1]:
        raise InputError(f"{name} is {brief(given)}; give two numbers, the lower first.")
    return ends.tolist()
