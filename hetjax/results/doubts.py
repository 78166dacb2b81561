"""Signs that a Dataset may mix experiments. Each is a warning, since its numbers may be right."""

import numpy as np
import xarray as xr

from hetjax.backend import STOP
from hetjax.checks import brief
from hetjax.experiment.variables import STANDARD
from hetjax.results import marks
from hetjax.results.dataset import experiment_of
from hetjax.results.recognition import APART, Held, added_dimensions

_UNCHECKED = (
    "so hetjax cannot check that it is from one experiment. hetjax uses the game and agents in its "
    f"attributes for all of it. If it joins different experiments, {APART}"
)


def first_doubt(result: xr.Dataset, held: Held) -> str | None:
    """Return the text of a warning, if there is a reason for one."""
    attached = marks.attached(result)
    return (
        _mixed_until(result)
        or _foreign_variable(result)
        or _missing_marks(attached, held)
        or _unmarked_dimension(attached)
    )


def _mixed_until(result: xr.Dataset) -> str | None:
    own = {marks.DIMENSION, marks.dimension(experiment_of(result).until)}
    if set(marks.dimensions_in(result)) - own or _only_some_could_stop(result):
        return (
            "result joins simulations that differ in until, so its means pool different "
            f"experiments. Give them all the same until, or {APART}"
        )
    return None


def _only_some_could_stop(result: xr.Dataset) -> bool:
    """A join leaves NaN in `stopped_at` for the trials that ran without `until`."""
    if STOP not in result:
        return False
    if not experiment_of(result).until:
        return True
    gaps = result[STOP].variable.isnull()
    if "statistic" in gaps.dims:  # the std of infinite stages is NaN too
        gaps = gaps.all("statistic")
    return bool(gaps.any()) and any((gaps & x.variable.notnull()).any() for x in _own(result))


def _foreign_variable(result: xr.Dataset) -> str | None:
    experiment, own = experiment_of(result), marks.origin(result.attrs["experiment"])
    for variable in _own(result):
        # Variables of formats 1 and 2 have no origin.
        presumed = own if variable.name in (*experiment.keep, STOP) else None
        if variable.attrs.get(marks.ORIGIN, presumed) != own:
            return (
                f"result's {variable.name} is not from the simulation in its attributes, but "
                f"hetjax uses that simulation's game and agents. If this is a merge, {APART}"
            )
    return None


def _missing_marks(result: xr.Dataset, held: Held) -> str | None:
    needed = [marks.CELL, marks.RUN] if "trial" in result.dims else [marks.CELL]
    missing = [name for name in needed if name not in result.coords]
    if not missing:
        return None
    if result.attrs["format_version"] > 1:
        return (
            f"result has lost its coordinate {missing[0]!r}, {_UNCHECKED} To choose variables and "
            "keep that coordinate, use drop_vars."
        )
    if _is_more_than_a_selection(result, held):
        return f"result is joined from results of format 1, which have no marks, {_UNCHECKED}"
    return None


def _is_more_than_a_selection(result: xr.Dataset, held: Held) -> bool:
    experiment = experiment_of(result)
    trials = result["trial"].values.ravel() if "trial" in result.coords else np.zeros(0)
    repeats = any(len(np.unique(x)) < x.size for x in (trials, held.numbers.values))
    has_strangers = not np.isin(trials, np.arange(experiment.trials)).all()
    return repeats or has_strangers or held.grid is not experiment.grid


def _unmarked_dimension(result: xr.Dataset) -> str | None:
    present = (result[name] for name in (marks.CELL, marks.RUN) if name in result.coords)
    marked = {name for mark in present for name in mark.dims}
    for name in added_dimensions(result):
        if name not in marked and result.sizes[name] > 1:
            return f"result has no marks along its dimension {brief(name)}, {_UNCHECKED}"
    return None


def _own(result: xr.Dataset) -> list[xr.DataArray]:
    """Return the variables that diagnostics and plots read."""
    later = ["regret"] if experiment_of(result).keeps("regret") else []
    return [result[name] for name in (*STANDARD, *later, STOP) if name in result.data_vars]
