"""Configs: an experiment as a TOML file. All of a config's faults are reported together."""

import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hetjax import games
from hetjax.experiment.game_table import game_builder
from hetjax.experiment.spec import OPTIONS, Experiment
from hetjax.experiment.sweep import Grid
from hetjax.formats import text, toml
from hetjax.formats.native import check_version
from hetjax.games._game import Game
from hetjax.learners._local_q import LocalQ
from hetjax.learners._rules import MEMBERS, RULES
from hetjax.numerics import checks
from hetjax.numerics.checks import InputError, brief
from hetjax.numerics.step_sizes import Power

VERSION = 1

_TABLES = ("game", "agent1", "agent2", "sweep")
_SPACINGS = {"linspace": np.linspace, "logspace": np.geomspace}
_LONGEST_AXIS = 10**6

Checks = Mapping[str, Callable[[Any], Any]]


class Config(NamedTuple):
    name: str
    experiment: Experiment
    figures: Sequence[dict[str, Any]] = ()


def shipped() -> dict[str, Path]:
    """Return the configs that come with hetjax: inside a wheel, or beside a source checkout."""
    package = Path(__file__).parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(name: str) -> Path:
    if Path(name).is_file():
        return Path(name)
    if name.removesuffix(".toml") in shipped():
        return shipped()[name.removesuffix(".toml")]
    raise InputError(
        f"{brief(name)} is neither a file nor a shipped config. {checks.suggest(name, shipped())}"
    )


def load(
    path: Path, overrides: Sequence[str] = (), check_figure: Callable[[Any], Any] = dict
) -> Config:
    """Read a config, with `KEY=VALUE` overrides whose keys are dotted as in TOML."""
    try:
        table = toml.lower_keys(toml.read(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for override in overrides:
        _override(table, override)
    reader = _Reader(path.parent)
    experiment = reader.experiment(table)
    figures = reader.figures(table.get("figure", []), check_figure)
    if reader.faults or experiment is None:
        count = f"{len(reader.faults)} faults" if len(reader.faults) > 1 else "a fault"
        raise InputError("\n  ".join([f"{path} has {count}:", *reader.faults]))
    return Config(path.stem, experiment, figures)


class _Reader:
    """Builds each part of a config that it can, and notes why it could not build the others."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.faults: list[str] = []

    def experiment(self, table: dict[str, Any]) -> Experiment | None:
        version = functools.partial(check_version, "config", known=VERSION)
        known: dict[str, Any] = {
            key: lambda x, check=check: check(_plain(x)) for key, check in OPTIONS.items()
        }
        known |= {**dict.fromkeys(_TABLES, _table), "format_version": version, "figure": bool}
        given = self.checked("", table, known, required=("stages", "game"))
        game = self.game("game", given["game"]) if "game" in given else None
        agents = tuple(self.agent(key, given.get(key, {})) for key in ("agent1", "agent2"))
        sweep = self.sweep(given, game, agents)
        if self.faults or game is None:
            return None
        with self.noting(""):
            options = {key: given[key] for key in OPTIONS if key in given}
            return Experiment(Grid(game, agents, sweep), **options)
        return None

    def figures(self, tables: Any, check: Callable[[Any], Any]) -> list[dict[str, Any]]:
        figures = []
        for number, table in enumerate(tables if isinstance(tables, list) else [tables]):
            with self.noting(f"figure[{number}]"):
                figures.append(check(_table(table)))
        return figures

    def game(self, where: str, table: dict[str, Any]) -> Game | None:
        with self.noting(where):
            build, arguments = game_builder(table, self.folder)
            if (arguments := self.arguments(where, arguments, build)) is not None:
                return build(**arguments)
        return None

    def agent(self, where: str, table: dict[str, Any]) -> Any:
        """Return the agent with those of its settings that are right, or None."""
        with self.noting(f"{where}.rule"):
            name = checks.one_of("rule", _plain(table.get("rule", "local_q")), RULES | MEMBERS)
            build, rule = (RULES | MEMBERS)[name], RULES.get(name, LocalQ)
            known = {
                field.name: functools.partial(self.setting, where, rule, field.name)
                for field in dataclasses.fields(rule)
            }
            given = self.checked(where, table, {"rule": str, **known}, _required(build))
            settings = {key: x for key, x in given.items() if key != "rule" and x is not None}
            if set(_required(build)) <= set(settings):
                with self.noting(where):
                    return build(**settings)
        return None

    def setting(self, where: str, rule: Any, name: str, value: Any) -> Any:
        if isinstance(value, dict) and isinstance(default := getattr(rule, name, None), Power):
            known = {
                part: functools.partial(
                    self.setting, where, functools.partial(Power, exponent=1), part
                )
                for part in vars(default)
            }
            return dataclasses.replace(default, **self.checked(f"{where}.{name}", value, known))
        rule(**{name: _plain(value)})
        return _plain(value)

    def sweep(self, given: dict[str, Any], game: Game | None, agents: Any) -> dict[str, Any]:
        # With a fault in the game, a stand-in still lets most axes be checked.
        checkable = all(agents) and (game or not any(hasattr(x, "check_legal") for x in agents))
        sweep = {}
        for name, axis in given.get("sweep", {}).items():
            with self.noting(f"sweep.{name}"):
                before = len(self.faults)
                sweep[name] = self.axis(f"sweep.{name}", axis, given.get("game", {}))
                if checkable and len(self.faults) == before:
                    self.check_axis(name, sweep[name], game or games.paper_example(), agents)
        return sweep

    def check_axis(self, name: str, axis: Any, game: Game, agents: Any) -> None:
        if not isinstance(axis, dict) or not all(axis.values()) or not axis:
            Grid(game, agents, {name: axis})
            return
        for label, settings in axis.items():
            for key, value in settings.items():
                with self.noting(f"sweep.{name}.{label}.{key}"):
                    Grid(value if key == "game" else game, agents, {name: {label: {key: value}}})

    def axis(self, where: str, axis: Any, game: dict[str, Any]) -> Any:
        if isinstance(axis, list) and where == "sweep.game":
            return [self.game(f"{where}[{i}]", _table(table)) for i, table in enumerate(axis)]
        if not isinstance(axis, dict):
            return _plain(axis)
        if len(axis) == 1 and not any(isinstance(value, dict) for value in axis.values()):
            ((kind, extent),) = toml.lower_keys(axis).items()
            if where != "sweep.game":
                return _spaced(checks.one_of("the spacing", kind, _SPACINGS), extent)
            count = checks.whole(
                checks.one_of("the key", kind, ["seeds"]), extent, 1, _LONGEST_AXIS
            )
            first = self.game(where, {**game, "seed": 0})
            return first and [self.game(where, {**game, "seed": seed}) for seed in range(count)]
        scenarios = {label: _table(settings) for label, settings in axis.items()}
        for label, settings in scenarios.items():
            if "game" in settings:
                settings["game"] = self.game(f"{where}.{label}.game", _table(settings["game"]))
        return scenarios

    def arguments(self, where: str, table: Any, build: Callable[..., Any]) -> Any:
        """Return a table if it holds just the arguments of `build`, and None if not."""
        before = len(self.faults)
        known = dict.fromkeys(inspect.signature(build).parameters, lambda value: value)
        arguments = self.checked(where, table, known, _required(build))
        return arguments if len(self.faults) == before else None

    def checked(
        self, where: str, table: Any, known: Checks, required: Sequence[str] = ()
    ) -> dict[str, Any]:
        """Return the entries of a table that pass their checks."""
        table, passed = _table(table), {}
        for key in [*table, *(key for key in required if key not in table)]:
            with self.noting(f"{where}.{key}".lstrip(".")):
                if key not in known:
                    raise InputError(f"unknown key. {checks.suggest(key, known)}")
                if key not in table:
                    raise InputError("missing; add it.")
                passed[key] = known[key](table[key])
        return passed

    @contextlib.contextmanager
    def noting(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.faults.append(f"{key}: {error}".removeprefix(": "))


def _spaced(kind: str, extent: Any) -> list[float]:
    if not isinstance(extent, list) or len(extent) != 3:
        raise InputError(f"{kind} is {brief(extent)}; give [first, last, count].")
    check = checks.positive if kind == "logspace" else checks.number
    ends = [check(f"an end of {kind}", end) for end in extent[:2]]
    values = _SPACINGS[kind](
        *ends, checks.whole(f"the count of {kind}", extent[2], 1, _LONGEST_AXIS)
    )  # type: ignore[operator]
    # Rounded, 0.01 is 0.01 and not 0.010000000000000002, so that `.sel` finds it.
    return [ends[0], *(float(f"{x:.14g}") for x in values[1:-1]), ends[1]][: len(values)]


def _override(table: dict[str, Any], override: str) -> None:
    key, equals, source = override.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {brief(override)} has no KEY=VALUE; try --set agent2.theta=0.5.")
    try:
        (value,) = toml.parse(f"value = {source}").values()
    except ValueError:
        value = source.strip()  # a bare word, since shells eat quotes
    *parents, last = (part.strip() for part in key.split("."))
    for part in parents:
        table = table.setdefault(_as_spelt(part, table), {})
        if not isinstance(table, dict):
            raise InputError(f"--set {brief(override)}: {part} is no table; set it as a whole.")
    table[_as_spelt(last, table)] = value


def _as_spelt(key: str, table: dict[str, Any]) -> str:
    return key if key in table else next((k for k in table if k.lower() == key.lower()), key)


def _table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{brief(value)} is not a table; write it as {{ key = value }}.")
    return toml.lower_keys(value)


def _plain(value: Any) -> Any:
    """Return words in lower case, and a number in quotes as a number."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, str):
        return value
    number = text.to_number(value)
    return value.strip().lower() if number is None else number


def _required(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [x.name for x in parameters if x.default is x.empty and x.kind is not x.VAR_KEYWORD]
