"""A diagnostic over one or two swept parameters: a line, or a heat map."""

from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from hetjax import checks
from hetjax.analysis import intervals, judged, metrics
from hetjax.analysis.diagnose import Diagnosis
from hetjax.numerics.arrays import Floats
from hetjax.plot import style
from hetjax.plot.style import COLOURS, GREY, Look, Result
from hetjax.results.netcdf import as_result
from hetjax.results.recognition import cells_of

_METRICS = {
    "error": "largest error of {v}",
    "logit_error": "largest error of {v} from the logit values",
    "exploitability": "exploitability of {pi}",
    "inside_band": "share of trials inside the band",
    "locked_in": "share of trials locked in",
    "settling_stage": "median stage of settling",
    "reward": "agent 1's reward for each stage",
    "column_reward": "agent 2's reward for each stage",
}
_STATISTICS = {**dict.fromkeys(metrics.SHARES, intervals.share), "settling_stage": intervals.median}
_MOST_TICKS, _MISSING = 10, "#D9D9D9"
_BOUNDARY: Look = {
    "color": "white",
    "linewidth": 2,
    "path_effects": [withStroke(linewidth=4, foreground="k")],
}


def sweep(
    result: Result,
    axes: Axes | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    metric: str | xr.DataArray = "error",
    tolerance: float | None = None,
    strategies: str = "pi",
) -> Figure:
    """Plot a diagnostic at the last stage over swept parameters, averaged over all else.

    One parameter gives a line with a 95% interval over the trials. Two give a heat map, on which a
    white line bounds the cells where the paper guarantees convergence.

    Args:
        result: A result with a sweep.
        axes: The axes to draw on.
        x: A sweep key. Without it, the first two keys that vary are `x` and `y`.
        y: A second sweep key.
        metric: "error", "logit_error", "exploitability", "inside_band", "locked_in" or
            "settling_stage", as in `diagnose`; "reward" or "column_reward", an agent's mean reward
            for each stage; or your own DataArray by cell and trial, whose name is its label.
        tolerance: The tolerance of "settling_stage".
        strategies: What stands for `pi`, as in `diagnose`.
    """
    own = metric if isinstance(metric, xr.DataArray) else None
    metric = checks.one_of("metric", metric, _METRICS) if own is None else "own"
    result = judged.as_pi(as_result(result), strategies)
    swept = [str(name) for name in cells_of(result).numbers.dims]
    if not swept:
        raise checks.InputError("result has no sweep; simulate with one, or plot the error.")
    varied = [name for name in swept if result.sizes[name] > 1 and name != y] or swept
    chosen = [x or varied[0], y] if x or y else varied[:2]
    keys = list(
        dict.fromkeys(
            checks.one_of(n, key, swept) for n, key in zip("xy", chosen, strict=False) if key
        )
    )
    result = result.sortby([key for key in keys if result[key].dtype.kind in "fi"])

    result = style.in_order_of_stages(result)
    if own is None:
        (samples, diagnosis), label = (
            metrics.samples(result, metric, tolerance),
            _label(result, metric, strategies),
        )
    else:
        samples, diagnosis = _aligned(own, result, swept), Diagnosis(result)
        label = style.plain(own.attrs.get("long_name", own.name or "metric"), 60)
    pooled = [name for name in swept if name not in keys]
    statistic = (
        intervals.share if samples.dtype == bool else _STATISTICS.get(metric, intervals.mean)
    )
    found = statistic(diagnosis.distinct(samples), pooled).transpose("bound", *keys)
    figure, ((panel,),) = style.panels(axes, 1, (3.8,))
    if len(keys) == 1:
        handles = _line(panel, result[keys[0]], *found.values, metric=metric)
        panel.set_ylabel(label)
    else:
        covered = diagnosis.guaranteed.all(pooled).transpose(*keys)
        handles = _heat_map(panel, covered, found.values[0], metric, label)
    if metric in ("error", "logit_error", "inside_band", "settling_stage"):
        handles = [*handles, *style.doubt_note(diagnosis.doubt)]
    averaged = [style.symbol(x) for x in (*pooled, "trial") if result.sizes.get(x, 1) > 1]
    heading = f"pooled over {', '.join(averaged)}" if averaged else ""
    panel.set_title(heading, fontsize=9, color=GREY, loc="right")
    style.caption(figure, axes, panel, handles)
    return figure


def _aligned(metric: xr.DataArray, result: xr.Dataset, swept: list[str]) -> xr.DataArray:
    """Return a user's metric at the result's cells and trials."""
    wanted = [*swept, *(["trial"] if "trial" in result.dims and "trial" in metric.dims else [])]
    if set(metric.dims) != set(wanted) or metric.dtype.kind not in "biuf":
        raise checks.InputError(
            f"metric has the dimensions {metric.dims}; give numbers by {', '.join(swept)} and "
            "trial alone, as after .isel(stage=-1) and a mean over the rest."
        )
    for name in wanted:
        if name not in metric.coords:
            raise checks.InputError(f"metric has no labels of {name!r}; keep the result's.")
        if not np.array_equal(metric[name], result[name]):
            try:
                metric = metric.sel({name: result[name].values})
            except (KeyError, ValueError, pd.errors.InvalidIndexError):
                raise checks.InputError(
                    f"metric's labels of {name!r} are not the result's; select the same in both."
                ) from None
    if endless := int(np.isinf(metric).sum()):
        raise checks.InputError(
            f"metric has {endless:,} infinite values, and so no mean; mask them with .where."
        )
    return metric.reset_coords(drop=True)


def _label(result: xr.Dataset, metric: str, strategies: str) -> str:
    mean = "the mean " if style.is_mean(result) else ""
    pi = mean + judged.NAMES[strategies].removeprefix("the " if mean else "")
    label = _METRICS[metric].format(v=f"{mean}$v$", pi=pi)
    worst = (
        ", in the worst state" if metric == "exploitability" and result["state"].size > 1 else ""
    )
    when = {"settling_stage": "by", "reward": "up to", "column_reward": "up to"}.get(metric, "at")
    return f"{label}\n{when} stage {int(result['stage'][-1]):,}{worst}"


def _line(
    axes: Axes, key: xr.DataArray, estimate: Floats, low: Floats, high: Floats, *, metric: str
) -> Sequence[Artist]:
    numeric = key.dtype.kind in "fi"
    places = key.values if numeric else np.arange(key.size)
    drawn: Look = {
        "color": COLOURS[0],
        "markersize": 4,
        "linestyle": "-" if numeric else "",
    }
    axes.plot(places, np.where(np.isfinite(estimate), estimate, np.nan), marker="o", **drawn)
    bounded = np.isfinite(low) & np.isfinite(high)
    axes.vlines(places[bounded], low[bounded], high[bounded], color=COLOURS[0])
    bar: Look = {"color": COLOURS[0], "marker": "|", "markersize": 12, "linestyle": ""}
    handles = [Line2D([], [], label="95% interval", **bar)] if bounded.any() else []
    if (never := np.isinf(estimate)).any():
        top: Look = {
            "transform": axes.get_xaxis_transform(),
            "clip_on": False,
            "color": COLOURS[1],
        }
        handles += axes.plot(places[never], np.ones(never.sum()), "^", label="not settled", **top)
    if not numeric:
        _ticks(axes.xaxis, key)
        axes.set_xlim(-0.5, key.size - 0.5)
    elif _spans_decades(places):
        axes.set_xscale("log")
    if metric in metrics.SHARES:
        axes.set_ylim(-0.03, 1.03)
    elif _spans_decades(estimate):
        axes.set_yscale("log")
    axes.set_xlabel(style.symbol(key.name))
    style.tidy(axes)
    return handles


def _heat_map(
    axes: Axes, covered: xr.DataArray, estimate: Floats, metric: str, label: str
) -> list[Artist]:
    scale = (
        Normalize(0, 1)
        if metric in metrics.SHARES
        else LogNorm()
        if _spans_decades(estimate)
        else None
    )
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
    places = range(0, key.size, -(-key.size // _MOST_TICKS))
    values = key.values[list(places)].tolist()
    labels = [f"{x:.3g}" if isinstance(x, float) else style.plain(x, 20) for x in values]
    crowded = isinstance(axis, XAxis) and max(map(len, labels)) * len(labels) > 50
    slant: Look = {"rotation": 35, "ha": "right"} if crowded else {}
    axis.set_ticks(places, labels, fontsize=9, **slant)
    axis.set_label_text(style.symbol(key.name))


def _spans_decades(values: np.ndarray) -> bool:
    finite = values[np.isfinite(values)]
    return bool(finite.size and finite.min() > 0 and finite.max() > 20 * finite.min())
