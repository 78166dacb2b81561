"""What CONFIG names: a TOML file, a shipped config, or a result to repeat."""

from collections.abc import Sequence
from pathlib import Path

from hetjax.checks import InputError
from hetjax.cli import terminal
from hetjax.experiment import config
from hetjax.experiment.experiment import Experiment
from hetjax.formats.toml import TomlTable
from hetjax.games.sums import describe
from hetjax.results import netcdf, provenance
from hetjax.results.dataset import experiment_of
from hetjax.results.recognition import is_joined

_MOST_FILES = 8


def load(name: str, overrides: Sequence[str]) -> config.Config:
    if Path(name).suffix.lower() != ".nc":
        return config.load(config.locate(name), overrides, _check_figure)
    if overrides:
        raise InputError("--set changes a config; a result is repeated exactly as it was stored.")
    with netcdf.open_result(Path(name)) as result:
        experiment = experiment_of(result)
        if is_joined(result):
            raise InputError(f"{name} is joined from several results; repeat each by itself.")
    for code in provenance.python_code(experiment):
        raise code.error()
    return config.Config(f"{Path(name).stem}-repeat", experiment)


def say_what_was_read(source: config.Config) -> None:
    lines = list(dict.fromkeys(source.files_read))
    for line in lines[:_MOST_FILES] or [
        f"The game has {describe(source.experiment.grid.games[0])}."
    ]:
        terminal.say(line)
    if len(lines) > _MOST_FILES:
        terminal.say(f"... and {len(lines) - _MOST_FILES:,} more files.")


def size(experiment: Experiment) -> str:
    counts = {"cell": experiment.grid.size, "trial": experiment.trials, "stage": experiment.stages}
    text = " × ".join(f"{count:,} {unit}{'s' * (count > 1)}" for unit, count in counts.items())
    return text + " at most" * bool(experiment.until)


def _check_figure(table: TomlTable) -> TomlTable:
    from hetjax.cli import draw  # matplotlib is slow to import

    options = {key: value for key, value in table.items() if key != "kind"}
    draw.choose(table.get("kind"), options)
    return table
