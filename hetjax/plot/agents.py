"""How agents are told apart in a plot: a few by colour and dashes, and many as thin lines."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from hetjax.numerics.arrays import Floats, Integers
from hetjax.plot.style import COLOURS, Look

MOST_NAMED = len(COLOURS)
_MOST_THIN = 100
_DASHES = ("-", "--", ":", "-.")


def looks(agents: Sequence[int]) -> dict[int, Look]:
    """Return the looks of a few agents. An early seat has the same look in every selection."""
    places = [x - 1 for x in agents] if max(agents) <= MOST_NAMED else range(len(agents))
    return {
        agent: {"color": COLOURS[place], "linestyle": _DASHES[place % len(_DASHES)]}
        for agent, place in zip(agents, places, strict=True)
    }


def draw_thin(axes: Axes, stages: Integers, curves: Floats, colour: str) -> None:
    """Draw `[agent, stage]` faintly. Of very many agents, draw some that are evenly spread."""
    shown = np.linspace(0, len(curves) - 1, min(len(curves), _MOST_THIN)).round().astype(int)
    look: Look = {"alpha": max(0.15, len(shown) ** -0.5), "marker": "." if len(stages) == 1 else ""}
    axes.plot(stages, curves[shown].T, color=colour, linewidth=0.5, zorder=1, **look)


def crowd_legend(count: int, colour: str) -> list[Artist]:
    each = "each agent" if count <= _MOST_THIN else f"{_MOST_THIN} of the agents"
    return [
        Line2D([], [], color=colour, linewidth=2, label=f"mean of {count:,} agents"),
        Line2D([], [], color=colour, linewidth=0.5, alpha=0.6, label=each),
    ]
