"""A config's measures as they are reported: an estimate over the trials, and what was published."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import xarray as xr

from hetjax import checks
from hetjax.analysis import intervals
from hetjax.analysis.measures import Measure
from hetjax.experiment.decimals import tidy
from hetjax.experiment.experiment import Experiment


@dataclasses.dataclass(frozen=True)
class Finding:
    measure: Measure
    quantile: float | None = None
    published: Sequence[Mapping[str, Any]] = ()

    @classmethod
    def of(cls, section: Mapping[str, Any]) -> Self:
        """Check the keys of a `[[measure]]`."""
        keys = dict(section)
        quantile, published = keys.pop("quantile", None), keys.pop("published", ())
        known = [*(x.name for x in dataclasses.fields(Measure)), "quantile", "published"]
        if unknown := [key for key in keys if key not in known]:
            raise checks.InputError(
                f"{unknown[0]!r} is not a known key. {checks.suggest(unknown[0], known)}"
            )
        measure = checks.call_with(Measure, keys)
        if quantile is not None:
            quantile = checks.number("quantile", quantile, 0, 1)
            if measure.is_share:
                warnings.warn(
                    f"the measure {measure.name!r} is a share of the trials, so its quantile is "
                    "not used; remove quantile.",
                    stacklevel=1,
                )
        entries = published if isinstance(published, list | tuple) else [published]
        return cls(
            measure, quantile, [x if isinstance(x, Mapping) else {"value": x} for x in entries]
        )

    def estimate(self, samples: xr.DataArray) -> xr.DataArray:
        """Return the mean, share or quantile over the trials, with a 95% interval."""
        if self.measure.is_share:
            return intervals.share(samples)
        if self.quantile is not None:
            return intervals.quantile(samples, self.quantile)
        # One trial that never stopped makes the mean infinite.
        is_endless = (samples == np.inf).any("trial")
        finite = samples.where(~is_endless) if is_endless.any() else samples
        return intervals.mean(finite).where(~is_endless, np.inf)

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
