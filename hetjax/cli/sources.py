"""What CONFIG names: a TOML file, a shipped config, or a result to repeat."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from hetjax.checks import InputError
from hetjax.cli import terminal
from hetjax.experiment import config
from hetjax.experiment.experiment import Experiment
from hetjax.formats.toml import Section
from hetjax.games.sums import describe
from hetjax.results import netcdf, provenance
from hetjax.results.dataset import experiment_of
from hetjax.results.recognition import is_joined

if TYPE_CHECKING:
    from hetjax.analysis.findings import Finding

_MOST_FILES = 8


def load(name: str, overrides: Sequence[str], full: bool) -> tuple[config.Config, list["Finding"]]:
    if Path(name).suffix.lower() != ".nc":
        source = config.load(config.locate(name), overrides, _check_figure, full)
        return _with_measures(source)
    if overrides or full:
        raise InputError(
            "--set and --full change a config; a result is repeated exactly as it was stored."
        )
    with netcdf.open_result(Path(name)) as result:
        experiment = experiment_of(result)
        if is_joined(result):
            raise InputError(f"{name} is joined from several results; repeat each by itself.")
    if code := provenance.python_code(experiment):
        raise code[0].error()
    if experiment.start:
        raise InputError(
            f"{name} went on from an earlier result, which it does not hold; repeat it with the "
            "config or script that made it."
        )
    if experiment.measuring and experiment.measuring.stored:
        from hetjax.analysis import measures  # SciPy is slow to import

        measuring = measures.in_flight(measures.restored(experiment.measuring.stored))
        experiment = dataclasses.replace(experiment, measuring=measuring)
    return config.Config(f"{Path(name).stem}-repeat", experiment), []


def _with_measures(source: config.Config) -> tuple[config.Config, list["Finding"]]:
    """A measure is taken in flight if the result will not keep what the measure reads."""
    if not source.measures:
        return source, []
    from hetjax.analysis import measures  # SciPy is slow to import
    from hetjax.analysis.findings import Finding

    experiment, findings = source.experiment, dict[str, Finding]()
    for number, section in enumerate(source.measures):
        try:
            finding = Finding.of(section)
            if experiment.summary:
                raise InputError("it needs every trial; set summary = false.")
            finding.measure.check(experiment)
            finding.published_by_cell(experiment)
            if findings.setdefault(name := finding.measure.name, finding) is not finding:
                raise InputError(f"an earlier measure is also called {name!r}; rename one.")
        except InputError as error:
            raise InputError(f"{source.name}, measure[{number}]: {error}") from None
    every = (finding.measure for finding in findings.values())
    if lacking := [x for x in every if not set(x.variables) <= set(experiment.keep)]:
        experiment = dataclasses.replace(experiment, measuring=measures.in_flight(lacking))
    return source._replace(experiment=experiment), list(findings.values())


def say_what_was_read(source: config.Config) -> None:
    lines = list(dict.fromkeys(source.files_read))
    if not lines:
        terminal.say(f"The game has {describe(source.experiment.grid.games[0])}.")
    for line in lines[:_MOST_FILES]:
        terminal.say(line)
    if len(lines) > _MOST_FILES:
        terminal.say(f"... and {len(lines) - _MOST_FILES:,} more files.")


def size(experiment: Experiment) -> str:
    counts = {"cell": experiment.grid.size, "trial": experiment.trials, "stage": experiment.stages}
    text = " × ".join(f"{n:,} {unit}s" if n > 1 else f"{n} {unit}" for unit, n in counts.items())
    return f"{text} at most" if experiment.until else text


def _check_figure(section: Section) -> Section:
    from hetjax.cli import draw  # matplotlib is slow to import

    options = {key: value for key, value in section.items() if key != "kind"}
    draw.choose(section.get("kind"), options)
    return section
