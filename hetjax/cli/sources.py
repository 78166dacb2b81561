"""What CONFIG names: a TOML file, a shipped config, or a result to repeat."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from hetjax import checks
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
    from hetjax.analysis.measures import Measure

_MOST_FILES = 8


def load(name: str, overrides: Sequence[str], full: bool) -> tuple[config.Config, list["Measure"]]:
    if Path(name).suffix.lower() != ".nc":
        source = config.load(config.locate(name), overrides, _check_figure, full)
        return source, _measures(source)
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
    return config.Config(f"{Path(name).stem}-repeat", experiment), []


def _measures(source: config.Config) -> list["Measure"]:
    if not source.measures:
        return []
    from hetjax.analysis.measures import Measure  # SciPy is slow to import

    measures: dict[str, Measure] = {}
    for number, section in enumerate(source.measures):
        try:
            measure = checks.call_with(Measure, section)
            measure.check(source.experiment)
            if measures.setdefault(measure.name, measure) is not measure:
                raise InputError(f"an earlier measure is also called {measure.name!r}; rename one.")
        except InputError as error:
            raise InputError(f"{source.name}, measure[{number}]: {error}") from None
    return list(measures.values())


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
