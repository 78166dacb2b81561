"""What all plots share: colours, plain-text labels, and the choice and layout of panels."""

import math
import os
import string
import textwrap
from collections.abc import Sequence
from typing import Any, TypeAlias

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from hetjax import checks
from hetjax.analysis.cells import Cells
from hetjax.checks import InputError
from hetjax.games.game import AnyGame
from hetjax.numerics.arrays import Integers
from hetjax.results import marks
from hetjax.results.dataset import experiment_of
from hetjax.results.recognition import SPELLED, Held, cells_of
from hetjax.theory.guarantees import why_no_table
from hetjax.theory.markov import NotSolvedError

#: Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY, MISSING = "#444444", "#D9D9D9"

#: Keywords that say how matplotlib draws something.
Look: TypeAlias = dict[str, Any]
#: The user's own axes: one, or a list or an array of them.
GivenAxes: TypeAlias = Axes | Sequence[Axes] | Sequence[Sequence[Axes]] | np.ndarray | None
Result = xr.Dataset | str | os.PathLike[str]

MOST_COLUMNS = 4
_SYMBOLS = {"theta": "θ", "tau": "τ", "alpha": "α", "beta": "β", "discount": "γ", "epsilon": "ε"}


class _ShownOnce(Figure):
    """Closes itself when a notebook shows it, or else pyplot would show it a second time."""

    def _repr_mimebundle_(self, **_: object) -> None:
        if "inline" in plt.get_backend():
            plt.close(self)


def plain(label: object, width: int = 40) -> str:
    """Return a user's label as text that matplotlib shows as it is, and not as mathematics."""
    text = "".join(char if char.isprintable() else " " for char in str(label))
    return (text if len(text) <= width else text[: width - 1] + "…").replace("$", r"\$")


def symbol(key: object) -> str:
    """Return a sweep key in the paper's notation: `alpha2_rate` is "α₂ rate"."""
    field, _, rest = str(key).partition("_")
    name = field.rstrip(string.digits)
    if name not in _SYMBOLS:
        return plain(key)
    seat = field[len(name) :].translate(str.maketrans(string.digits, "₀₁₂₃₄₅₆₇₈₉"))
    return f"{_SYMBOLS[name]}{seat} {plain(rest)}".strip()


def no_exact_values(game: AnyGame) -> NotSolvedError:
    if reason := why_no_table(game):
        return NotSolvedError(f"result has no values to compare with. {reason} Plot the reward.")
    return NotSolvedError(
        "result has no values to compare with: its game is general-sum or was not solved, or "
        "its rules have no such equilibrium. Plot the exploitability."
    )


def doubt_label(bound: float, name: str = "$v^*$") -> str:
    return f"{name}, known to ± {bound:.1e}"


def doubt_note(bound: float) -> list[Artist]:
    """Return a legend's entry for the error bound of the values compared with, if it matters."""
    return [Line2D([], [], linestyle="", label=doubt_label(bound, "equilibrium"))] if bound else []


def title(cell: xr.DataArray) -> str:
    """Name one cell, by its scalar coordinates."""
    texts = []
    for name, label in cell.coords.items():
        value = label.item()
        if SPELLED in label.attrs:
            texts.append(f"{symbol(name)} = {value}")
        elif isinstance(value, str):
            texts.append(plain(value))
        else:
            texts.append(f"{symbol(name)} = {value:.4g}")
    return textwrap.fill(", ".join(text.replace(" ", "\u00a0") for text in texts), 42)


def some_cells(
    result: xr.Dataset, most: int, code: AnyGame | None = None
) -> tuple[list[Cells], list[str], str]:
    """Return up to `most` cells, evenly spread, with their titles and a note if there are more."""
    grid, numbers = held = cells_of(result)
    labelled = numbers.assign_coords(held.spelled())
    cells, titles = [], []
    for i in np.linspace(0, numbers.size - 1, min(numbers.size, most)).round().astype(int):
        position = dict(zip(numbers.dims, np.unravel_index(i, numbers.shape), strict=True))
        cells.append(Cells(result.isel(position), Held(grid, numbers.isel(position)), code))
        titles.append(title(labelled.isel(position)))
    note = f"{len(cells)} of {numbers.size:,} cells" if len(cells) < numbers.size else ""
    return cells, titles, note


def state_number(game: AnyGame, state: int | str | None) -> int:
    """Find a state by its number or label. None is the likeliest first state."""
    if state is None:
        return 0 if game.is_hidden else int(game.start.argmax())
    if game.labels.states and isinstance(state, str):
        return game.labels.states.index(checks.one_of("state", state, game.labels.states))
    digits = isinstance(state, str) and state.isdecimal()
    return checks.whole("state", int(state) if digits else state, 0, game.observations - 1)


def state_name(game: AnyGame, label: object, width: int) -> str:
    return f"{'observation' if game.is_hidden else 'state'} {plain(label, width)}"


def busiest_states(result: xr.Dataset, most: int) -> list[int]:
    """Choose the first cell's most visited states, or without `visits` its likeliest starts."""
    if result.sizes["state"] <= most or (
        "visits" not in result and experiment_of(result).grid.games[0].is_hidden
    ):
        return list(range(min(most, result.sizes["state"])))
    if "visits" in result:
        visits = result["visits"].isel(stage=-1).fillna(0)
    else:
        cells = Cells(result)
        visits = cells.label([game.start for game, _ in cells.each], "state")
    first = visits.isel({x: 0 for x in visits.dims if x not in ("trial", "agent", "state")})
    totals = first.transpose(..., "state").values.reshape(-1, result.sizes["state"]).sum(0)
    return sorted(np.argsort(-totals, kind="stable")[:most].tolist())


def with_dimensions(result: xr.Dataset, *names: str) -> xr.Dataset:
    """Restore, with length 1, dimensions that a selection has reduced to one label."""
    return result.expand_dims(
        [name for name in names if name in result.coords and name not in result.dims]
    )


def in_order_of_stages(result: xr.Dataset) -> xr.Dataset:
    if "stage" not in result.coords:
        raise InputError("result has lost its coordinate 'stage'; select stages without drop=True.")
    result = with_dimensions(result, "stage")
    return result if (np.diff(result["stage"].values) > 0).all() else result.sortby("stage")


def is_mean(result: xr.Dataset) -> bool:
    """Tell whether a result has a mean over trials in place of the trials."""
    has_trials = {"trial", marks.RUN} & {*result.coords, *result.dims}
    return not has_trials and experiment_of(result).trials > 1


def after_stage_zero(result: xr.Dataset) -> xr.Dataset:
    """Drop stage 0, for which a log axis has no place."""
    result = in_order_of_stages(result)
    if not (later := result["stage"].values > 0).any():
        raise InputError("result has only stage 0; record later stages.")
    return result if later.all() else result.isel(stage=later)


def panels(
    axes: GivenAxes, count: int, heights: Sequence[float] = (2.8,), share: bool = True
) -> tuple[Figure, list[tuple[Axes, ...]]]:
    """Return a figure and, for each of `count` cells, a stack of axes of the given heights."""
    depth = len(heights)
    if axes is not None:
        given = np.asarray(axes, object)
        if given.size != count * depth:
            raise InputError(f"axes has {given.size} axes; give {depth} × {count} (rows × cells).")
        return given.flat[0].get_figure(root=True), list(map(tuple, given.reshape(depth, count).T))
    rows = math.ceil(count / MOST_COLUMNS)
    columns = math.ceil(count / rows)
    figure, grid = plt.subplots(
        rows * depth,
        columns,
        figsize=(max(3.5 * columns + 0.4, 5.6), rows * sum(heights) + 0.7),
        height_ratios=list(heights) * rows,
        layout="constrained",
        squeeze=False,
        FigureClass=_ShownOnce,
    )
    stacks = [tuple(stack) for band in grid.reshape(rows, depth, columns) for stack in band.T]
    for stack in stacks[count:]:
        for unused in stack:
            unused.remove()
    if share:
        for stack in stacks[1:count]:
            stack[0].sharey(stacks[0][0])
    return figure, stacks[:count]


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)


def stage_axis(axes: Axes, stages: Integers) -> None:
    axes.set_xscale("log")
    if len(stages) > 1:
        axes.set_xlim(stages[0], stages[-1])
    if stages[-1] >= 1000 * stages[0]:  # minor ticks would crowd, and double the time to draw
        axes.xaxis.set_minor_locator(NullLocator())
    tidy(axes)


def caption(
    figure: Figure, given: GivenAxes, first: Axes, handles: Sequence[Artist], *notes: str
) -> None:
    """Add the legend: below a figure of our own, or inside the first of the user's axes."""
    note = "; ".join(filter(None, notes))
    heading = f"Showing {note}; select others with .sel" if note else None
    if given is not None:
        first.legend(handles=handles, title=heading, fontsize=8, title_fontsize=8, frameon=False)
    elif handles or heading:
        longest = max(
            (len(str(handle.get_label()).split("\n")[0]) for handle in handles), default=0
        )
        fitting = int(figure.get_figwidth() / (0.6 + 0.075 * longest))
        columns = max(1, min(len(handles), fitting))
        figure.set_figheight(figure.get_figheight() + 0.2 * max(0, len(handles) // columns - 1))
        figure.legend(
            handles=handles,
            title=heading,
            loc="outside lower center",
            ncols=columns,
            fontsize=9,
            title_fontsize=9,
            frameon=False,
        )
