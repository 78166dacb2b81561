"""Configs: an experiment as a TOML file. All of a config's faults are reported together."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from hetjax import checks
from hetjax.checks import InputError, brief
from hetjax.experiment.config.reader import Reader
from hetjax.experiment.config.start_section import Earlier
from hetjax.experiment.experiment import Experiment
from hetjax.formats import toml
from hetjax.formats.toml import Section


class Config(NamedTuple):
    name: str
    experiment: Experiment
    figures: Sequence[Section] = ()
    files_read: Sequence[str] = ()
    measures: Sequence[Section] = ()
    # The experiment does not have its start yet, since that may first have to be played.
    start: Earlier | list[Earlier | None] | None = None
    resets_clocks: bool = False
    has_trials: bool = True


def shipped() -> dict[str, Path]:
    """Return the configs that come with hetjax: inside a wheel, or beside a source checkout."""
    package = Path(__file__).parents[2]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(name: str) -> Path:
    if Path(name).is_file():
        return Path(name)
    if path := shipped().get(name.removesuffix(".toml")):
        return path
    hint = checks.suggest(name, shipped())
    raise InputError(f"{brief(name)} is neither a file nor a shipped config. {hint}")


def has_full(path: Path) -> bool:
    return "full" in _read(path)


def load(
    path: Path,
    overrides: Sequence[str] = (),
    check_figure: Callable[[Section], Section] = dict,
    full: bool = False,
) -> Config:
    """Read a config, with `KEY=VALUE` overrides whose keys are dotted as in TOML.

    With `full`, the config's `[full]` section is applied before the overrides.
    """
    section = _read(path)
    larger = section.pop("full", None)
    if full:
        if not isinstance(larger, dict):
            raise InputError(f"{path} has no table [full]; leave out --full.")
        _merge(section, larger, depth=1)
    for override in overrides:
        _override(section, override)
    reader = Reader(path.parent)
    experiment = reader.experiment(section)
    figures = reader.figures(section.get("figure", []), check_figure)
    measures = reader.measures(section.get("measure", []))
    faults = dict.fromkeys(reader.faults)  # several agents may meet one fault of [agents]
    if faults or experiment is None:
        count = f"{len(faults)} faults" if len(faults) > 1 else "a fault"
        raise InputError("\n  ".join([f"{path} has {count}:", *faults]))
    name = f"{path.stem}-full" if full else path.stem
    start = reader.start, reader.resets_clocks, "trials" in section
    return Config(name, experiment, figures, reader.files_read, measures, *start)


def _read(path: Path) -> Section:
    try:
        return toml.lower_keys(toml.read(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _merge(section: Section, changes: Section, depth: int) -> None:
    """Change keys of the top sections one by one. Below that, a value is replaced whole."""
    for key, value in changes.items():
        spelt = _as_spelt(key, section)
        if depth and isinstance(value, dict) and isinstance(section.get(spelt), dict):
            _merge(section[spelt], value, depth - 1)
        else:
            section[spelt] = value


def _override(section: Section, override: str) -> None:
    key, equals, source = override.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {brief(override)} has no KEY=VALUE; try --set agent2.theta=0.5.")
    try:
        (value,) = toml.parse(f"value = {source}").values()
    except ValueError:
        value = source.strip()  # a bare word, since shells eat quotes
    *parents, last = (name.strip() for name in key.split("."))
    for name in parents:
        section = section.setdefault(_as_spelt(name, section), {})
        if not isinstance(section, dict):
            raise InputError(f"--set {brief(override)}: {name} is not a table; set it as a whole.")
    section[_as_spelt(last, section)] = value


def _as_spelt(key: str, section: Section) -> str:
    return key if key in section else next((k for k in section if k.lower() == key.lower()), key)
