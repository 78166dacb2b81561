"""`hetjax plot`."""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path

import matplotlib
import xarray as xr
from matplotlib.figure import Figure

from hetjax import checks, plot
from hetjax.checks import InputError
from hetjax.cli import terminal
from hetjax.formats.files import atomically
from hetjax.results import marks
from hetjax.results.netcdf import open_result

KINDS = [kind for kind in plot.__all__ if kind != "tournament"]
_FORMATS = (".png", ".pdf", ".svg")


def draw(
    path: Path, kind: str, out: Path | None, selections: Sequence[str], **options: object
) -> None:
    options = {name: value for name, value in options.items() if value is not None}
    function = choose(kind, options)
    path = path / "result.nc" if path.is_dir() else path
    out = out or path.with_name(f"{kind}.png")
    checks.one_of("the ending of --out", out.suffix.lower(), _FORMATS)
    with open_result(path) as result:
        for selection in selections:
            result = _select(result, selection)
        save(function, result, out, options)
    terminal.say(f"Wrote {out}.")


def choose(kind: object, options: dict[str, object]) -> Callable[..., Figure]:
    """Return the function that draws a kind of figure. Refuse an option that it does not take."""
    function = getattr(plot, checks.one_of("kind", kind, KINDS))
    taken = inspect.signature(function).parameters.keys() - {"result", "axes"}
    if unknown := [name for name in options if name not in taken]:
        raise InputError(f"{unknown[0]} means nothing to the kind {kind!r}; leave it out.")
    return function


def save(
    function: Callable[..., Figure],
    result: xr.Dataset,
    path: Path,
    options: dict[str, object],
    metadata: dict[str, str] | None = None,
) -> None:
    matplotlib.use("agg")
    figure = function(result, **options)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomically(path) as scratch:
        figure.savefig(scratch, dpi=200, metadata=metadata)


def _select(result: xr.Dataset, selection: str) -> xr.Dataset:
    key, _, wanted = selection.partition("=")
    labelled = list(map(str, marks.attached(result).dims))
    labels = result[checks.one_of("the key of --select", key, labelled)].values.tolist()
    # A number may be given as the reports print it, or in full.
    spellings = {f"{x:.5g}": x for x in labels if isinstance(x, float)}
    spellings |= {str(x): x for x in labels}
    return result.sel({key: spellings[checks.one_of(f"--select {key}", wanted, spellings)]})
