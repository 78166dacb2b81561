"""What a finished simulation leaves for people: a printed summary, CSV files and figures."""

import csv
import itertools
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from hetjax.analysis.diagnose import Diagnosis
from hetjax.analysis.findings import Finding
from hetjax.analysis.measures import samples as samples_of
from hetjax.analysis.summary import estimating_agents, final_values, joint_outcomes, outcomes
from hetjax.analysis.tracking import is_payoff_based
from hetjax.backend import STOPPED
from hetjax.checks import InputError
from hetjax.cli import draw, outputs, terminal
from hetjax.experiment.experiment import Experiment
from hetjax.formats.files import atomically
from hetjax.formats.toml import Section
from hetjax.games.game import Game
from hetjax.games.tabulation import TooLargeError
from hetjax.results.dataset import experiment_of
from hetjax.theory.markov import NotSolvedError

_MOST_ROWS, _MOST_SECONDS = 24, 20
_FORMATS = {
    **dict.fromkeys(outputs.MEASURED, "{:.4g}"),
    **dict.fromkeys(["inside_band", STOPPED], "{:.0%}"),
    **{"error": "{:+.2g}", "std": "{:.2g}", "exact_bound": "{:.1e}", "stopped_at": "{:,.0f}"},
}


def report(
    result: xr.Dataset, folder: Path, figures: Sequence[Section], measures: Sequence[Finding] = ()
) -> list[str]:
    """Print the measures, or else the summary, and return the names of the files written."""
    last, earned = Diagnosis(result.isel(stage=-1)), outcomes(result)
    labels = [*map(str, last.cells.numbers.dims), "agent", "state"]
    experiment = experiment_of(result)
    if "state" not in experiment.sizes and experiment.finals:
        return _report_without_tables(result, folder, figures, measures, earned)
    values = final_values(last)
    has_exact = bool(values["exact"].notnull().any())
    has_regret = experiment_of(result).keeps("regret")
    joint = joint_outcomes(result) if has_regret or not has_exact else xr.Dataset()
    columns = values.assign(earned)
    if (gains := _exploitability(last)) is not None:
        columns["exploitability"] = gains.mean("trial")
    columns = columns.assign(joint)
    if has_regret and not has_exact:
        columns = columns[list(dict.fromkeys([*joint, *earned, *columns]))]
    frame = columns.to_dataframe(labels).reset_index()
    frame.insert(len(labels), "stage", int(result["stage"][-1]))
    # Programs may read the columns by position, so only a result with regret has further ones.
    _write_csv(frame if has_regret else frame.drop(columns=list(joint)), folder / "summary.csv")
    frame = _spelled(frame, experiment_of(result))
    has_values = "v" in result and result["stage"].any()
    figures = [*([{"kind": "values"}] if has_values else []), *_with_own(figures, earned, joint)]
    if measures:
        return ["summary.csv", *_report_measures(result, folder, measures, earned, figures)]

    if has_values and has_exact:
        _print_values(frame[[*labels, *values]], labels, last)
    elif not has_values and not earned:
        terminal.say("There is no value estimate to show: v was not kept beyond stage 0.")
    _print_outcomes(result, frame[frame["state"] == frame["state"][0]], labels[:-2], earned, joint)
    if gains is not None:
        worst = gains.max("state", skipna=False).mean("trial").transpose(*labels[:-2])
        is_first = (frame["agent"] == 1) & (frame["state"] == frame["state"][0])
        by_cell = frame.loc[is_first, labels[:-2]].assign(exploitability=worst.values.ravel())
        where = " in the worst state" if gains.sizes["state"] > 1 else ""
        _print(f"Exploitability of pi{where}, as a mean over the trials:", by_cell, len(labels) - 2)
    if has_values and not has_exact:
        _print_values(frame[[*labels, *values]], labels, last)
    if not has_exact:
        _suggest_what_to_keep(result)
    return ["summary.csv", *_draw(result, folder, figures)]


def _report_without_tables(
    result: xr.Dataset,
    folder: Path,
    figures: Sequence[Section],
    measures: Sequence[Finding],
    earned: xr.Dataset,
) -> list[str]:
    """The result has measures or a memory, and nothing by state. So no row is for a state."""
    experiment, joint = experiment_of(result), joint_outcomes(result)
    axes = [axis.name for axis in experiment.grid.axes]
    columns = joint.assign(earned).assign_coords({x: result[x].variable for x in (*axes, "agent")})
    frame = columns.assign(stage=int(result["stage"][-1]))[["stage", *columns]]
    frame = frame.assign_coords(columns.coords).to_dataframe([*axes, "agent"]).reset_index()
    _write_csv(frame, folder / "summary.csv")
    figures = _with_own(figures, earned, joint)
    if measures:
        return ["summary.csv", *_report_measures(result, folder, measures, earned, figures)]
    _print_outcomes(result, _spelled(frame, experiment), axes, earned, joint)
    return ["summary.csv", *_draw(result, folder, figures)]


def _with_own(figures: Sequence[Section], earned: xr.Dataset, joint: xr.Dataset) -> list[Section]:
    """Put the figures of reward and regret before a config's figures, unless those have them."""
    kinds = {"reward": "reward" in earned, "regret": "cce_gap" in joint}
    own = ({"kind": kind} for kind, is_kept in kinds.items() if is_kept)
    return [*(figure for figure in own if figure not in figures), *figures]


def _print_outcomes(
    result: xr.Dataset, frame: pd.DataFrame, axes: list[str], earned: xr.Dataset, joint: xr.Dataset
) -> None:
    """`frame` has a row for each cell and agent."""
    if joint:
        heading = "All agents together, for each stage, as means over the trials:"
        _print(heading, frame.loc[frame["agent"] == 1, [*axes, *joint]], len(axes))
    if earned:
        heading = "Rewards for each stage" if "reward" in earned else "Outcomes"
        by_agent = frame[[*axes, "agent", *earned]]
        _print_by_agent(f"{heading}, as means over the trials", by_agent, len(axes) + 1)
        _warn_of_trials_cut_short(result, earned)


def _print_values(frame: pd.DataFrame, labels: list[str], last: Diagnosis) -> None:
    result = last.cells.result
    heading = f"Value estimates after {int(result['stage']):,} stages"
    has_v = frame["agent"].isin(estimating_agents(result)["agent"].values)
    _print_by_agent(heading, frame[has_v], len(labels))
    _warn_of_lock_in(last)


def _suggest_what_to_keep(result: xr.Dataset) -> None:
    shows = {"reward": "'reward' to see what was earned"}
    if experiment_of(result).grid.games[0].shape[0] == 1:
        shows["regret"] = "'regret' to see the gap to a coarse correlated equilibrium"
    if lacking := [text for name, text in shows.items() if name not in result]:
        terminal.say(f"With no equilibrium to compare with, keep {', and '.join(lacking)}.")


def _exploitability(last: Diagnosis) -> xr.DataArray | None:
    """A function game seldom has exact values, so its report has this, if it is quick to find."""
    result = last.cells.result
    is_wanted = (
        not isinstance(last.cells.each[0].game, Game) and "exploitability" not in result.dims
    )
    if not is_wanted or last.seconds_to_judge == math.inf:
        return None
    if last.seconds_to_judge > _MOST_SECONDS:
        terminal.say("The exploitability would take long, so it is left to hetjax.diagnose.")
        return None
    try:
        return last.exploitability.reset_coords(drop=True)
    except InputError as error:
        terminal.warn(f"the exploitability is left out: {error}")
        return None


def _report_measures(
    result: xr.Dataset,
    folder: Path,
    findings: Sequence[Finding],
    earned: xr.Dataset,
    figures: Sequence[Section],
) -> list[str]:
    """Print and write the measures, and draw the figures. Return the names of the files."""
    experiment, rows, drawn = experiment_of(result), [], {}
    axes = {axis.name: axis.labels.tolist() for axis in experiment.grid.axes}
    taken = samples_of([finding.measure for finding in findings], result)
    for finding, samples in zip(findings, taken, strict=True):
        measure, published = finding.measure, finding.published_by_cell(experiment)
        bounds = finding.estimate(samples).transpose(*axes, "bound").values.reshape(-1, 3)
        cells = zip(itertools.product(*axes.values()), bounds, published.values.flat, strict=True)
        rows += [[measure.name, *cell, *found, theirs] for cell, found, theirs in cells]
        drawn[measure.name] = {
            "metric": samples,
            "median": finding.quantile == 0.5,
            # A figure shows the mean or the median, so another quantile cannot be compared.
            "published": published if finding.quantile in (None, 0.5) else None,
        }
    frame = pd.DataFrame(rows, columns=["measure", *axes, *outputs.MEASURED])
    _write_csv(frame, folder / outputs.MEASURES)
    frame = _spelled(frame, experiment)
    if (stopped := earned.get(STOPPED)) is not None:
        frame[STOPPED] = np.tile(stopped.transpose(*axes).values.ravel(), len(findings))
    # If not all rows can be shown, those with a published figure come first.
    if len(frame) > _MOST_ROWS:
        frame = frame.sort_values("published", key=pd.isna, kind="stable")
    heading = f"Measures over {experiment.trials:,} trials, with their 95% intervals:"
    _print(heading, frame, 1 + len(axes), outputs.MEASURES)
    _warn_of_trials_cut_short(result, earned)
    return [outputs.MEASURES, *_draw(result, folder, [_with_measure(x, drawn) for x in figures])]


def _with_measure(figure: Section, drawn: dict[str, Section]) -> Section:
    """Let a sweep's figure name a measure as its metric."""
    metric = figure.get("metric")
    return figure | drawn.get(metric, {}) if isinstance(metric, str) else figure


def _draw(result: xr.Dataset, folder: Path, figures: Sequence[Section]) -> list[str]:
    written: list[str] = []
    for options in map(dict, figures):
        kind = options.pop("kind")
        repeats = sum(name.startswith(kind) for name in written)
        path = folder / (f"{kind}-{repeats + 1}.png" if repeats else f"{kind}.png")
        try:
            draw.save(draw.choose(kind, options), result, path, options, outputs.stamp(path))
        except (NotSolvedError, TooLargeError) as error:
            terminal.warn(f"{path.name} is not drawn: {error}")
        else:
            written.append(path.name)
    return written


def _warn_of_trials_cut_short(result: xr.Dataset, earned: xr.Dataset) -> None:
    if STOPPED not in earned.data_vars or (earned[STOPPED] == 1).all():
        return
    experiment = experiment_of(result)
    shares = earned[STOPPED].transpose(*(axis.name for axis in experiment.grid.axes)).values
    cell, others = int(shares.argmin()), int((shares < 1).sum()) - 1
    terminal.warn(
        f"play never stopped in {round((1 - shares.min()) * experiment.trials):,} of "
        f"{experiment.trials:,} trials{_in_cells(experiment, cell, others)}. Those trials were "
        f"still learning when they were measured. Raise stages above {experiment.stages:,}."
    )


def _in_cells(experiment: Experiment, cell: int, others: int) -> str:
    """Name the worst cell of a sweep, and count the other cells with the same fault."""
    if not experiment.grid.axes:
        return ""
    where = f" of {experiment.grid.describe(cell)}"
    return f"{where}, and in {others:,} more of the cells" if others else where


def _warn_of_lock_in(last: Diagnosis) -> None:
    if not any(is_payoff_based(agent) for _, agents in last.cells.each for agent in agents):
        return
    if not all(last.cells.tables.values()):  # the test of lock-in needs a two-agent table
        return
    try:
        counts = last.locked_in.sum("trial").transpose(..., "agent").values.reshape(-1, 2)
    except InputError:
        terminal.say("Lock-in was not checked: that needs all four variables of each trial.")
        return
    cell, seat = np.unravel_index(counts.argmax(), counts.shape)
    if counts[cell, seat]:
        experiment, others = experiment_of(last.cells.result), counts.any(1).sum() - 1
        where = _in_cells(experiment, int(cell), others)
        terminal.warn(
            f"lock-in in {counts[cell, seat]:,} of {experiment.trials:,} trials{where}: agent "
            f"{seat + 1} has all but stopped trying an action that it underrates. "
            "Try a higher tau, or an optimistic initial_q."
        )


def _spelled(frame: pd.DataFrame, experiment: Experiment) -> pd.DataFrame:
    """Show a swept array itself, since its label (0, 1, ...) would look like a value."""
    axes = (axis for axis in experiment.grid.axes if axis.has_arrays)
    return frame.assign(**{axis.name: frame[axis.name].map(axis.text) for axis in axes})


def _print_by_agent(heading: str, frame: pd.DataFrame, labels: int) -> None:
    """Print a row for each agent. If they do not fit, print the agents' mean and range."""
    if frame["agent"].nunique() <= 2 or len(frame) <= _MOST_ROWS:
        return _print(f"{heading}:", frame, labels)
    keys, first = [x for x in frame.columns[:labels] if x != "agent"], frame.columns[labels]
    # Rows are grouped by position, since a swept array's text need not be unique.
    places = frame.groupby("agent").cumcount()
    groups = frame[frame.columns[labels:]].drop(columns="std", errors="ignore").groupby(places)
    pooled = groups.mean()
    if first in ("mean", "reward", "total_reward", "average_regret"):
        pooled.insert(1, "lowest", groups[first].min())
        pooled.insert(2, "highest", groups[first].max())
    named = frame[keys][~places.duplicated()].reset_index(drop=True)
    heading = f"{heading}, pooled over {frame['agent'].nunique():,} agents:"
    return _print(heading, named.join(pooled), len(keys))


def _print(heading: str, frame: pd.DataFrame, labels: int, file: str = "summary.csv") -> None:
    terminal.say(heading)
    shown = frame.head(_MOST_ROWS).dropna(axis="columns", how="all")
    rows = [
        [_formatted(value, _FORMATS.get(name, "{:.5g}")) for name, value in row.items()]
        for row in shown.to_dict("records")
    ]
    terminal.sheet([name.removesuffix("_band") for name in shown.columns], rows, labels)
    if len(frame) > _MOST_ROWS:
        terminal.say(f"... and {len(frame) - _MOST_ROWS:,} more rows in {file}.")


def _formatted(value: object, style: str) -> str:
    if not isinstance(value, float):
        return str(value)
    return "" if math.isnan(value) else style.format(value)


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    rows = [[_as_text(entry) for entry in row] for row in frame.itertuples(index=False)]
    # Excel needs the byte-order mark to read other scripts, and some readers trip over it.
    plain = all(text.isascii() for row in (frame.columns, *rows) for text in row)
    encoding = "utf-8" if plain else "utf-8-sig"
    with atomically(path) as scratch, scratch.open("w", newline="", encoding=encoding) as file:
        csv.writer(file).writerows([frame.columns, *rows])


def _as_text(entry: object) -> str:
    """Write every digit of a number, and keep a spreadsheet from running a label as a formula."""
    if not isinstance(entry, str):
        return _formatted(entry, "{!r}")
    risky = entry.lstrip().startswith(("=", "+", "-", "@")) or entry.startswith(("\t", "\r"))
    return f"'{entry}" if risky else entry
