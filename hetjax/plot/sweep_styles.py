"""The two ways to draw estimates over a sweep: as lines, or as a heat map."""

import math

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from hetjax import checks
from hetjax.numerics.arrays import Floats
from hetjax.plot import style
from hetjax.plot.style import COLOURS, GREY, Look

_MOST_TICKS, _MISSING = 10, "#D9D9D9"
_BOUNDARY: Look = {
    "color": "white",
    "linewidth": 2,
    "path_effects": [withStroke(linewidth=4, foreground="k")],
}


def lines(
    axes: Axes, found: xr.DataArray, published: xr.DataArray | None, is_share: bool
) -> list[Artist]:
    """Draw `[bound, x]`, or a line for each label of a third dimension."""
    key, *others = (found[name] for name in found.dims[1:])
    is_numeric = key.dtype.kind in "fi"
    xs = key.values if is_numeric else np.arange(key.size)
    if others and others[0].size > len(COLOURS):
        raise checks.InputError(
            f"lines has over {len(COLOURS)} values; select some, or give it as y."
        )
    handles: list[Artist] = []
    for number, colour in enumerate(COLOURS[: others[0].size if others else 1]):
        estimate, low, high = found.values[..., number] if others else found.values
        label = style.title(others[0].reset_coords(drop=True)[number]) if others else ""
        look: Look = {"color": colour, "linestyle": "-" if is_numeric else "", "label": label}
        finite = np.where(np.isfinite(estimate), estimate, np.nan)
        (line,) = axes.plot(xs, finite, marker="o", markersize=4, **look)
        if others:
            handles.append(line)
        bounded = np.isfinite(low) & np.isfinite(high)
        axes.vlines(xs[bounded], low[bounded], high[bounded], color=colour)
    if np.isfinite(found.values[1:]).all(0).any():
        bar: Look = {"color": GREY if others else COLOURS[0], "marker": "|", "markersize": 12}
        handles.append(Line2D([], [], label="95% interval", linestyle="", **bar))
    if (never := np.isinf(found.values[0]).reshape(key.size, -1).any(1)).any():
        top: Look = {"transform": axes.get_xaxis_transform(), "clip_on": False, "color": COLOURS[1]}
        handles += axes.plot(xs[never], np.ones(never.sum()), "^", label="not settled", **top)
    if published is not None and published.notnull().any():
        cross: Look = {"color": "black", "marker": "x", "linestyle": "", "label": "published"}
        handles += axes.plot(xs, published.transpose(*found.dims[1:]).values, **cross)[:1]
    _scale_bottom(axes, key, xs, is_numeric)
    if is_share:
        axes.set_ylim(-0.03, 1.03)
    elif _spans_decades(np.append(found.values[0], [] if published is None else published)):
        axes.set_yscale("log")
    style.tidy(axes)
    return handles


def _scale_bottom(axes: Axes, key: xr.DataArray, xs: np.ndarray, is_numeric: bool) -> None:
    if not is_numeric:
        _ticks(axes.xaxis, key)
        axes.set_xlim(-0.5, key.size - 0.5)
    elif _spans_decades(xs):
        axes.set_xscale("log")
    elif xs.min() == 0 and _spans_decades(xs[1:]) and xs[-1] > 10 * np.median(xs):
        axes.set_xscale("symlog", linthresh=xs[1], linscale=0.5)
        axes.set_xlim(-0.2 * xs[1], 1.4 * xs[-1])
    axes.set_xlabel(style.symbol(key.name))


def heat_map(
    axes: Axes, covered: xr.DataArray, estimate: Floats, is_share: bool, label: str
) -> list[Artist]:
    scale = Normalize(0, 1) if is_share else LogNorm() if _spans_decades(estimate) else None
    colours = mpl.colormaps["viridis"].with_extremes(bad=_MISSING)
    shown = np.ma.masked_invalid(estimate.T)
    image = axes.imshow(
        shown, colours, scale, aspect="auto", origin="lower", interpolation="nearest"
    )
    axes.figure.colorbar(image, ax=axes, label=label)
    for axis, key in zip((axes.xaxis, axes.yaxis), covered.dims, strict=True):
        _ticks(axis, covered[key])
    across, up = (np.argwhere(np.diff(covered.values, axis=i)) for i in (0, 1))
    edges = [[(i + 0.5, j - 0.5), (i + 0.5, j + 0.5)] for i, j in across]
    edges += [[(i - 0.5, j + 0.5), (i + 0.5, j + 0.5)] for i, j in up]
    handles: list[Artist] = []
    if edges:
        path = np.concatenate([[*edge, (np.nan, np.nan)] for edge in edges])
        handles += axes.plot(
            *path.T, label="edge of the guarantee", scalex=False, scaley=False, **_BOUNDARY
        )
    if shown.mask.any():
        missing = "not settled" if np.isinf(estimate).any() else "not defined"
        handles.append(Patch(color=_MISSING, label=missing))
    return handles


def _ticks(axis: Axis, key: xr.DataArray) -> None:
    ticks = range(0, key.size, math.ceil(key.size / _MOST_TICKS))
    values = key.values[list(ticks)].tolist()
    labels = [f"{x:.3g}" if isinstance(x, float) else style.plain(x, 20) for x in values]
    crowded = isinstance(axis, XAxis) and max(map(len, labels)) * len(labels) > 50
    slant: Look = {"rotation": 35, "ha": "right"} if crowded else {}
    axis.set_ticks(ticks, labels, fontsize=9, **slant)
    axis.set_label_text(style.symbol(key.name))


def _spans_decades(values: np.ndarray) -> bool:
    finite = values[np.isfinite(values)]
    return bool(finite.size and finite.min() > 0 and finite.max() > 20 * finite.min())
