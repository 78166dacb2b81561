"""The paths of the average strategies: on the square, on a simplex, or over time."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hetjax import checks
from hetjax.analysis import judged, targets
from hetjax.analysis.cells import kept, means_if_summary
from hetjax.analysis.mean_field import has_mean_field, mean_field
from hetjax.analysis.summary import mean_and_deviation
from hetjax.games.game import Game
from hetjax.games.sums import constant_sum
from hetjax.learners.protocol import Agents
from hetjax.learners.stationary import Stationary
from hetjax.numerics.arrays import Floats
from hetjax.plot import style
from hetjax.plot.style import COLOURS, GREY, GivenAxes, Look, Result
from hetjax.results.netcdf import as_result

_MOST_CELLS, _MOST_TRIALS = 4, 6
_CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])
_PATH: Look = {
    "color": COLOURS[0],
    "linewidth": 0.8,
    "alpha": 0.5,
    "marker": "o",
    "markersize": 4,
    "markevery": [-1],
}
_FIELD: Look = {"color": COLOURS[1], "linewidth": 1.6}
_NASH: Look = {
    "color": "black",
    "marker": "*",
    "markersize": 10,
    "linestyle": "",
    "clip_on": False,
}


def strategies(
    result: Result,
    axes: GivenAxes = None,
    *,
    state: int | str | None = None,
    strategies: str = "pi",
) -> Figure:
    """Plot the paths of `pi` in one state, with a Nash equilibrium and any mean-field path.

    If both agents have two actions, the paths are drawn on a square. Otherwise an agent with three
    actions is drawn on a simplex, and any other agent is drawn over time.

    Args:
        result: A result that kept the strategies.
        axes: Axes to draw on: one for each cell on the square, and otherwise a row for each agent.
        state: The state's number or label. By default, the likeliest first state.
        strategies: The averages "pi", the current "policy", or the frequencies of "plays".
    """
    result = style.after_stage_zero(judged.as_pi(as_result(result), strategies))
    chosen, titles, note = style.some_cells(result, _MOST_CELLS)
    cells = [one.each[0] for one in chosen]
    number = style.state_number(cells[0].game, state)
    name = (cells[0].game.labels.states or range(number + 1))[number]
    if result.sizes.get("agent") != 2 or name not in result["state"].values.ravel().tolist():
        raise checks.InputError(f"result lacks an agent or state {name!r}; select less of it.")
    if "pi" in result and result.sizes.get("action") != max(cells[0].game.shape[1:]):
        raise checks.InputError("result lacks an action; select less of it.")
    order = [x for x in ("agent", "action") if x in result.dims]
    square = all(mask[number].sum() == 2 for game, _ in cells for mask in game.legal)
    figure, stacks = style.panels(axes, len(cells), (3.7,) if square else (2.8, 2.8), share=False)
    drawn: dict[str, Look] = {}
    for one, (game, agents), title, stack in zip(chosen, cells, titles, stacks, strict=True):
        cell = style.with_dimensions(one.result.sortby(order), "state").sel(state=name)
        layers = _layers(cell, game, agents, number, with_field=strategies == "pi")
        seats = [_Seat(game, seat, number) for seat in (0, 1)]
        if square:
            _on_square(stack[0], seats, layers)
        else:
            for panel, seat in zip(stack, seats, strict=True):
                if len(seat.legal) == 3:
                    _on_simplex(panel, seat, layers)
                else:
                    _over_time(panel, seat, cell, strategies)
        if square or any(len(seat.legal) == 3 for seat in seats):
            drawn |= {label: look for label, (look, _) in layers.items()}
        where = f"state {style.plain(name, 24)}" if game.shape[0] > 1 else ""
        what = "" if strategies == "pi" else judged.NAMES[strategies]
        stack[0].set_title("\n".join(filter(None, (title, where, what))), fontsize=10)
    handles = [Line2D([0], [0], label=label, **look) for label, look in drawn.items()]
    style.caption(figure, axes, stacks[0][0], handles, note)
    return figure


#: For each label: its look, and paths `[path, point, agent, action]`.
Layers = dict[str, tuple[Look, Floats]]


class _Seat:
    def __init__(self, game: Game, seat: int, state: int) -> None:
        self.index, self.legal = seat, np.flatnonzero(game.legal[seat][state])
        names = game.labels.actions
        self.names = [
            style.plain(names[seat][a], 18) if names else f"action {a}" for a in self.legal
        ]

    def own(self, paths: Floats) -> Floats:
        return paths[:, :, self.index][..., self.legal]


def _layers(cell: xr.Dataset, game: Game, agents: Agents, state: int, with_field: bool) -> Layers:
    pi = means_if_summary(kept(cell, "pi"))
    name = "mean path" if style.is_mean(cell) else "trials, and their ends"
    pi = pi.isel(trial=slice(_MOST_TRIALS)) if "trial" in pi.dims else pi.expand_dims("trial")
    layers: Layers = {name: (_PATH, pi.transpose("trial", "stage", "agent", "action").values)}
    if with_field and has_mean_field(game, agents):
        field = mean_field(game, agents, int(cell["stage"].max()), 1000)
        layers["mean field"] = _FIELD, field["pi"].values[None, :, :, 0]
    if constant_sum(game) is not None and not any(isinstance(x, Stationary) for x in agents):
        (nash,) = targets.solutions([(game, (0.0, 0.0))])
        if nash:
            width = max(game.shape[1:])
            point = [np.pad(x[state], (0, width - x.shape[1])) for x in nash.strategies]
            layers["a Nash equilibrium"] = _NASH, np.array([[point]])
    return layers


def _on_square(axes: Axes, seats: list[_Seat], layers: Layers) -> None:
    for look, paths in layers.values():
        axes.plot(*(seat.own(paths)[..., 0].T for seat in seats), **look)
    x, y = (f"agent {seat.index + 1}'s share of {seat.names[0]}" for seat in seats)
    axes.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), aspect="equal", xlabel=x, ylabel=y)


def _on_simplex(axes: Axes, seat: _Seat, layers: Layers) -> None:
    axes.fill(*_CORNERS.T, facecolor="none", edgecolor=GREY, linewidth=0.8)
    for look, paths in layers.values():
        axes.plot(*(seat.own(paths) @ _CORNERS).T, **look)
    for corner, name in zip(_CORNERS, seat.names, strict=True):
        offset = (0, 5) if corner[1] else (0, -13)
        axes.annotate(name, corner, offset, textcoords="offset points", ha="center", fontsize=9)
    axes.text(0, 0.75, f"agent {seat.index + 1}", fontsize=10)
    axes.set(xlim=(-0.12, 1.12), ylim=(-0.1, 0.98), aspect="equal")
    axes.set_axis_off()


def _over_time(axes: Axes, seat: _Seat, cell: xr.Dataset, strategies: str) -> None:
    own = cell.sel(agent=seat.index + 1).isel(action=seat.legal)
    mean, spread = (x.transpose("action", "stage").values for x in mean_and_deviation(own, "pi"))
    stages, lines = cell["stage"].values, []
    likeliest = sorted(np.argsort(-mean[:, -1])[: len(COLOURS)])
    for action, colour in zip(likeliest, COLOURS, strict=False):
        lines += axes.plot(stages, mean[action], color=colour, label=seat.names[action])
        edges = np.clip([mean[action] - spread[action], mean[action] + spread[action]], 0, 1)
        axes.fill_between(stages, *edges, color=colour, alpha=0.12, linewidth=0)
    style.stage_axis(axes, stages)
    name = judged.NAMES[strategies].removeprefix("the ")
    axes.set(ylim=(0, 1), xlabel="stage", ylabel=f"agent {seat.index + 1}'s {name}, mean ± s.d.")
    heading = f"{len(lines)} likeliest of {len(mean)}" if len(lines) < len(mean) else None
    axes.legend(handles=lines, title=heading, fontsize=8, title_fontsize=8, ncols=2, frameon=False)
