"""A tournament's table."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetjax import checks
from hetjax.analysis import intervals
from hetjax.plot import style

_METRICS = {
    "payoff": "agent 1's payoff",
    "column_payoff": "agent 2's payoff",
    "exploitability": "exploitability",
}
_MOST_ANNOTATED = 8


def tournament(table: xr.Dataset, axes: Axes | None = None, *, metric: str = "payoff") -> Figure:
    """Plot what `hetjax.tournament` returned: the mean over trials, ± its 95% interval.

    `metric` is "payoff" (agent 1's), "column_payoff" or "exploitability".
    """
    label = _METRICS[checks.one_of("metric", metric, _METRICS)]
    if not isinstance(table, xr.Dataset) or "payoff" not in table:
        raise checks.InputError("table has no payoff; give what hetjax.tournament returned.")
    table = style.with_dimensions(table, "row", "column", "agent")
    if set(table.dims) != {"row", "column", "trial", "agent"}:
        raise checks.InputError(
            "table needs its trials, and no new dimension; select only learners."
        )
    samples = table["exploitability" if metric == "exploitability" else "payoff"]
    if "agent" in samples.dims:
        samples = samples.reindex(agent=[1, 2]).isel(agent=int(metric == "column_payoff"))
    mean, _, high = np.moveaxis(
        intervals.mean(samples.transpose("row", "column", ...)).values, -1, 0
    )

    figure, ((panel,),) = style.panels(axes, 1, (3.8,))
    image = panel.imshow(mean, "viridis", aspect="auto")
    figure.colorbar(image, ax=panel, label=label)
    rows, columns = (
        [style.plain(name, 22) for name in table[side].values] for side in ("row", "column")
    )
    panel.set_xticks(range(len(columns)), columns, fontsize=9, rotation=25, ha="right")
    panel.set_yticks(range(len(rows)), rows, fontsize=9)
    panel.set(xlabel="agent 2", ylabel="agent 1")
    for (i, j), value in np.ndenumerate(mean) if len(rows) <= _MOST_ANNOTATED else ():
        ink = (
            "black"
            if value - np.nanmin(mean) > 0.55 * (np.nanmax(mean) - np.nanmin(mean))
            else "white"
        )
        text = f"{value:.3g}\n±{high[i, j] - value:.2g}"
        panel.text(j, i, text, color=ink, fontsize=8, ha="center", va="center")
    return figure
