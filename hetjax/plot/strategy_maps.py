"""Strategies as heat maps, for more actions or agents than lines can show."""

from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator

from hetjax.numerics.arrays import Floats, Integers
from hetjax.plot import style

_MOST_TICKS = 8


def over_time(axes: Axes, shares: Floats, stages: Integers, names: Sequence[str]) -> None:
    """Draw `[action, stage]`."""
    logs = np.log(stages)
    edges = np.exp([logs[0] - 0.1, *(logs[1:] + logs[:-1]) / 2, logs[-1] + 0.1])
    _draw(axes, edges, shares, names)
    style.stage_axis(axes, stages)
    axes.set_xlabel("stage")


def by_agent(axes: Axes, shares: xr.DataArray, names: Sequence[str]) -> None:
    """Draw the strategies of one stage, with a column for each agent."""
    agents = shares["agent"].values.tolist()
    edges = np.linspace(-0.5, len(agents) - 0.5, len(agents) + 1)
    _draw(axes, edges, shares.transpose("action", "agent").values, names)
    if agents == list(range(1, len(agents) + 1)) and len(agents) > _MOST_TICKS:
        round_ones = np.array(MaxNLocator(5, integer=True).tick_values(1, len(agents)), int)
        ticks = np.unique(round_ones[round_ones <= len(agents)].clip(1))
        axes.set_xticks(ticks - 1, list(map(str, ticks)))
    else:
        _ticks(axes.xaxis, list(map(str, agents)))
    style.tidy(axes)
    axes.set_xlabel("agent")


def _draw(axes: Axes, edges: Floats, shares: Floats, names: Sequence[str]) -> None:
    """Every map has one scale. With many actions, its square root keeps small shares visible."""
    colours = mpl.colormaps["viridis"].with_extremes(bad=style.MISSING)
    scale = PowerNorm(0.5 if len(names) > _MOST_TICKS else 1, 0, 1)
    rows = np.arange(len(names) + 1) - 0.5
    mesh = axes.pcolormesh(edges, rows, shares, cmap=colours, norm=scale, rasterized=True)
    axes.figure.colorbar(mesh, ax=axes).ax.tick_params(labelsize=8)
    _ticks(axes.yaxis, [name.removeprefix("action ") for name in names])


def _ticks(axis: Axis, labels: Sequence[str]) -> None:
    step = max(1, -(-(len(labels) - 1) // _MOST_TICKS))
    axis.set_ticks(range(0, len(labels), step), labels[::step])
