"""The paper's figure: value estimates over time, with the exact values and the band."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hetjax.analysis.cells import Cells
from hetjax.analysis.diagnose import Diagnosis
from hetjax.analysis.summary import mean_and_deviation
from hetjax.numerics.arrays import Floats
from hetjax.plot import style
from hetjax.plot.style import COLOURS, GREY, GivenAxes, Look, Result
from hetjax.results.netcdf import as_result

_MOST_CELLS, _MOST_STATES = 8, 4
_AGENT_STYLES: dict[int, Any] = {1: "-", 2: (0, (4, 1.5))}
_EXACT: Look = {"color": GREY, "linewidth": 0.6, "zorder": 1}
_BAND: Look = {"color": GREY, "linewidth": 1.0, "linestyle": ":", "zorder": 1}


def values(result: Result, axes: GivenAxes = None) -> Figure:
    """Plot each agent's `v` in each state: its mean over trials, ± a standard deviation.

    Each cell gets a panel with the exact values. If a theorem gives a band, the band is dotted.
    A second row magnifies the error, if the exact values are known.

    Args:
        result: A result of `simulate`, or a selection from one.
        axes: Axes to draw on: one for each cell, or two rows of them to show the error too.
    """
    result = style.with_dimensions(style.after_stage_zero(as_result(result)), "agent", "state")
    total = result.sizes["state"]
    result = result.isel(state=_some_states(result))
    chosen, titles, note = style.some_cells(result, _MOST_CELLS)
    cells = [_curves(cell) for cell in chosen]

    has_exact = any(cell["exact"].notnull().any() for cell in cells)
    with_error = has_exact if axes is None else np.asarray(axes, object).size != len(cells)
    figure, stacks = style.panels(axes, len(cells), (2.7, 1.9) if with_error else (2.8,))
    reaches = np.array([_error_reach(cell) for cell in cells])
    if reaches.max() < 2 * reaches.min():  # one scale, unless that would flatten a band
        reaches[:] = reaches.max()
    for cell, title, stack, reach in zip(cells, titles, stacks, reaches, strict=True):
        _draw(stack[0], cell, cell["mean"], cell["exact"].values)
        stack[0].set_title(title, fontsize=10)
        stack[-1].set_xlabel("stage")
        if with_error:
            _draw(stack[1], cell, cell["mean"] - cell["exact"], np.zeros(1))
            if reach:
                stack[1].set_ylim(-reach, reach)
        if stack is stacks[0] or stack[0].get_position().x0 <= stacks[0][0].get_position().x0:
            for panel, label in zip(stack, ("value estimate $v$", "error $v - v^*$"), strict=False):
                panel.set_ylabel(label)
    states = f"{_MOST_STATES} of {total:,} states" if total > _MOST_STATES else ""
    style.caption(figure, axes, stacks[0][0], _legend(cells, has_exact), note, states)
    return figure


def _some_states(result: xr.Dataset) -> list[int]:
    """Choose the first cell's most visited states, or without `visits` its likeliest starts."""
    if result.sizes["state"] <= _MOST_STATES:
        return list(range(result.sizes["state"]))
    if "visits" in result:
        visits = result["visits"].isel(stage=-1).fillna(0)
    else:
        cells = Cells(result)
        visits = cells.label([game.start for game, _ in cells.each], "state")
    first = visits.isel({name: 0 for name in visits.dims if name not in ("trial", "state")})
    totals = first.transpose(..., "state").values.reshape(-1, result.sizes["state"]).sum(0)
    return sorted(np.argsort(-totals, kind="stable")[:_MOST_STATES].tolist())


def _curves(cell: Cells) -> xr.Dataset:
    (mean, deviation), theory = mean_and_deviation(cell.result, "v"), Diagnosis(cell)
    return xr.Dataset(
        {"mean": mean, "deviation": deviation, "exact": theory.exact, "band": theory.band},
        attrs={"doubt": theory.doubt},
    )


def _draw(axes: Axes, cell: xr.Dataset, middle: xr.DataArray, exact: Floats) -> None:
    stages = cell["stage"].values
    for number, colour in zip(range(cell.sizes["state"]), COLOURS, strict=False):
        for agent in cell["agent"].values:
            mean = middle.isel(state=number).sel(agent=agent)
            spread = cell["deviation"].isel(state=number).sel(agent=agent)
            look = {
                "linestyle": _AGENT_STYLES.get(agent, "-"),
                "marker": "o" if len(stages) == 1 else "",
            }
            axes.plot(stages, mean, color=colour, linewidth=1.4, **look)
            axes.fill_between(stages, mean - spread, mean + spread, color=colour, alpha=0.16, lw=0)
    band = float(cell["band"])
    for level in exact[np.isfinite(exact)]:
        axes.axhline(level, **_EXACT)
        if band > 0:
            axes.axhline(level - band, **_BAND)
            axes.axhline(level + band, **_BAND)
    style.stage_axis(axes, stages)


def _error_reach(cell: xr.Dataset) -> float:
    """Return a half-height that shows the band and the last tenth of every curve."""
    late = cell.isel(stage=slice(-max(1, cell.sizes["stage"] // 10), None))
    furthest = (abs(late["mean"] - late["exact"]) + late["deviation"]).fillna(0).max()
    return max(1.5 * float(furthest), 3 * float(cell["band"].fillna(0)))


def _legend(cells: list[xr.Dataset], has_exact: bool) -> list[Artist]:
    states, agents = cells[0]["state"].values, cells[0]["agent"].values
    handles: list[Artist] = [
        Line2D([], [], color=colour, linewidth=3, label=f"state {style.plain(state, 16)}")
        for state, colour in zip(states if len(states) > 1 else [], COLOURS, strict=False)
    ]
    ink = "black" if handles else COLOURS[0]
    handles += [
        Line2D([], [], color=ink, ls=_AGENT_STYLES.get(i, "-"), label=f"agent {i}") for i in agents
    ]
    if any((cell["deviation"] > 0).any() for cell in cells):
        handles.append(Patch(color=ink, alpha=0.16, linewidth=0, label="± 1 s.d."))
    if has_exact:
        doubt = max(cell.attrs["doubt"] for cell in cells)
        label = style.doubt_label(doubt) if doubt else "exact $v^*$"
        handles.append(Line2D([], [], label=label, **_EXACT))
    if any(cell["band"] > 0 for cell in cells):
        handles.append(Line2D([], [], label="limit band", **_BAND))
    return handles
