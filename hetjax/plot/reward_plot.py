"""What the agents earned, over time."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hetjax.analysis import earnings, intervals
from hetjax.analysis.cells import Cells
from hetjax.analysis.diagnose import Diagnosis
from hetjax.backend import STOP
from hetjax.plot import style
from hetjax.plot.style import COLOURS, GREY, GivenAxes, Result
from hetjax.results.netcdf import as_result

_MOST_CELLS = 8
_DASHES: dict[int, Any] = {1: "-", 2: "--"}


def reward(result: Result, axes: GivenAxes = None) -> Figure:
    """Plot each agent's reward per stage, averaged between records and over the trials.

    With `until`, every stage that was played has the same weight, so a trial counts until it stops.

    Args:
        result: A result that kept `reward`.
        axes: Axes to draw on, one for each cell.
    """
    result = style.with_dimensions(style.after_stage_zero(as_result(result)), "agent")
    cells, titles, note = style.some_cells(result, _MOST_CELLS)
    curves = list(map(_curve, cells))
    # Every trial may have stopped long before the last record.
    is_played = np.any([x.notnull().any(["bound", "agent"]) for x in curves], 0)
    curves = [x.isel(stage=slice(len(is_played) - is_played[::-1].argmax())) for x in curves]
    figure, stacks = style.panels(axes, len(cells))
    for (panel,), bounds, title in zip(stacks, curves, titles, strict=True):
        _draw(panel, bounds)
        panel.set_xlabel("stage, among the trials still playing" if STOP in result else "stage")
        panel.set_title(title, fontsize=10)
        if panel.get_position().x0 <= stacks[0][0].get_position().x0:
            panel.set_ylabel("reward for each stage")
    handles: list[Artist] = [
        Line2D(
            [], [], color=COLOURS[(i - 1) % 7], linestyle=_DASHES.get(i, "-"), label=f"agent {i}"
        )
        for i in result["agent"].values
    ]
    if result.sizes.get("trial", 1) > 1:
        handles.append(Patch(color=GREY, alpha=0.16, linewidth=0, label="95% interval"))
    style.caption(figure, axes, stacks[0][0], handles, note)
    return figure


def _curve(cell: Cells) -> xr.DataArray:
    rewards = Diagnosis(cell).distinct(earnings.between_records(cell.result))
    return intervals.weighted_mean(rewards, earnings.stages_between_records(cell.result))


def _draw(axes: Axes, bounds: xr.DataArray) -> None:
    stages = bounds["stage"].values
    for agent in bounds["agent"].values:
        mean, low, high = bounds.sel(agent=agent).transpose("bound", "stage").values
        colour, marker = COLOURS[(agent - 1) % 7], "o" if len(stages) == 1 else ""
        axes.plot(
            stages,
            mean,
            color=colour,
            linestyle=_DASHES.get(agent, "-"),
            linewidth=1.4,
            marker=marker,
        )
        axes.fill_between(stages, low, high, color=colour, alpha=0.16, linewidth=0)
    style.stage_axis(axes, stages)
