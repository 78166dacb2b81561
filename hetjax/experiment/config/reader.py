"""From a config's sections to an experiment."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hetjax import checks, games
from hetjax.checks import InputError, brief
from hetjax.experiment.config.agent_section import AgentReader
from hetjax.experiment.config.faults import as_section, plain
from hetjax.experiment.config.game_section import game_builder
from hetjax.experiment.experiment import OPTIONS, Experiment
from hetjax.experiment.sweep import make_grid
from hetjax.experiment.until import Stable
from hetjax.experiment.variables import STANDARD, check_keep
from hetjax.formats import game_files, toml
from hetjax.formats.native import check_version
from hetjax.formats.toml import Section, TomlValue
from hetjax.games.game import Game
from hetjax.games.repeated import repeated_game
from hetjax.learners.built_in import TABLES
from hetjax.learners.protocol import Agents, Offers
from hetjax.numerics.arrays import Floats

VERSION = 1

_AGENTS = ("agent1", "agent2")
_SECTIONS = ("game", *_AGENTS, "sweep")
_SPACINGS: dict[str, Callable[..., Floats]] = {"linspace": np.linspace, "logspace": np.geomspace}
_LONGEST_AXIS = 10**6


class Reader(AgentReader):
    """Builds each section of a config, or notes the faults that prevent it."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self.files_read: list[str] = []  # a summary of each game file

    def experiment(self, section: Section) -> Experiment | None:
        version = functools.partial(check_version, "config", known=VERSION)
        known: dict[str, Callable[..., object]] = {
            key: lambda x, check=check: check(plain(x)) for key, check in OPTIONS.items()
        }
        known |= {**dict.fromkeys(_SECTIONS, as_section), "format_version": version, "figure": bool}
        known |= {"keep": _keep, "until": _until, "measure": bool, "full": bool}
        given = self.checked("", section, known, required=("stages", "game"))
        game = self.game("game", given["game"]) if "game" in given else None
        first, second = (self.agent(key, given.get(key, {})) for key in _AGENTS)
        agents = (first, second) if first and second else None
        sweep = self.sweep(given, game, agents)
        if self.faults or game is None or agents is None:
            return None
        with self.noting(""):
            options = {key: given[key] for key in OPTIONS if key in given}
            return Experiment(make_grid(game, agents, sweep), **options)
        return None

    def figures(self, sections: TomlValue, check: Callable[[Section], Section]) -> list[Section]:
        figures = []
        for number, section in enumerate(sections if isinstance(sections, list) else [sections]):
            with self.noting(f"figure[{number}]"):
                figures.append(check(as_section(section)))
        return figures

    def measures(self, sections: TomlValue) -> list[Section]:
        """Return the sections, with an agent in `against` built. The caller checks the rest."""
        measures = []
        for number, section in enumerate(sections if isinstance(sections, list) else [sections]):
            with self.noting(where := f"measure[{number}]"):
                measures.append(own := as_section(section))
                if isinstance(own.get("against"), dict):
                    own["against"] = self.agent(f"{where}.against", as_section(own["against"]))
        return measures

    def game(self, where: str, section: Section) -> Game | None:
        if "memory" in section:
            return self.repeated_game(where, section)
        with self.noting(where):
            build, given = game_builder(section, self.folder)
            if (arguments := self.arguments(where, given, build)) is None:
                return None
            if build is not game_files.load_game:
                return build(**arguments)
            reading = game_files.read(**arguments)
            self.files_read.append(game_files.summary(arguments["path"], reading))
            return reading.game
        return None

    def repeated_game(self, where: str, section: Section) -> Game | None:
        once = {key: value for key, value in section.items() if key not in ("memory", "discount")}
        with self.noting(where):
            if "discount" not in section:
                raise InputError("a game with a memory needs a discount; add one.")
            if game := self.game(where, once):
                memory, discount = plain(section["memory"]), plain(section["discount"])
                return repeated_game(game, memory, discount=discount)
        return None

    def sweep(self, given: Section, game: Game | None, agents: Agents | None) -> Section:
        # With a fault in the game, a stand-in still lets most axes be checked.
        if agents and not game and any(Offers(agent).check_legal for agent in agents):
            agents = None
        sweep = {}
        # Once a scenario swaps something, a key can be checked only with the whole sweep.
        is_checked_by_axis = not _swaps_anything(given.get("sweep", {}))
        for name, axis in given.get("sweep", {}).items():
            with self.noting(f"sweep.{name}"):
                before = len(self.faults)
                sweep[name] = self.axis(f"sweep.{name}", axis, given.get("game", {}))
                if agents and is_checked_by_axis and len(self.faults) == before:
                    self.check_axis(name, sweep[name], game or games.paper_example(), agents)
        return sweep

    def check_axis(self, name: str, axis: TomlValue, game: Game, agents: Agents) -> None:
        if not isinstance(axis, dict) or not all(axis.values()) or not axis:
            make_grid(game, agents, {name: axis})
            return
        for label, settings in axis.items():
            for key, value in settings.items():
                with self.noting(f"sweep.{name}.{label}.{key}"):
                    played = value if key == "game" else game
                    make_grid(played, agents, {name: {label: {key: value}}})

    def axis(self, where: str, axis: TomlValue, game: Section) -> object:
        if isinstance(axis, list) and where == "sweep.game":
            return [self.game(f"{where}[{i}]", as_section(x)) for i, x in enumerate(axis)]
        if not isinstance(axis, dict):
            return plain(axis)
        if len(axis) > 1 or not axis or any(isinstance(value, dict) for value in axis.values()):
            return self.scenarios(where, axis)
        ((kind, extent),) = toml.lower_keys(axis).items()
        if where == "sweep.game":
            return self.seeded_games(checks.one_of("the key", kind, ["seeds"]), extent, game)
        return _spaced(checks.one_of("the spacing", kind, _SPACINGS), extent)

    def seeded_games(self, key: str, count: object, game: Section) -> list[Game | None] | None:
        seeds = range(checks.whole(key, count, 1, _LONGEST_AXIS))
        if self.game("sweep.game", {**game, "seed": 0}) is None:
            return None  # one fault is enough
        return [self.game("sweep.game", {**game, "seed": seed}) for seed in seeds]

    def scenarios(self, where: str, axis: Section) -> dict[str, Section]:
        scenarios = {label: as_section(settings) for label, settings in axis.items()}
        for label, settings in scenarios.items():
            for key, value in settings.items():
                inside = f"{where}.{label}.{key}"
                if key == "game":
                    settings[key] = self.game(inside, as_section(value))
                elif key in _AGENTS:
                    settings[key] = self.agent(inside, as_section(value))
                else:
                    settings[key] = self.setting(inside, value)
        return scenarios


def _keep(names: TomlValue) -> tuple[str, ...]:
    return tuple(checks.one_of("keep", x, (*STANDARD, *TABLES)) for x in check_keep(plain(names)))


def _until(section: TomlValue) -> Stable:
    if not isinstance(section, dict) or list(as_section(section)) != ["stable"]:
        raise InputError(f"until is {brief(section)}; give its stages, as in {{ stable = 1000 }}.")
    return Stable(plain(as_section(section)["stable"]))


def _swaps_anything(sweep: Section) -> bool:
    scenarios = [x for axis in sweep.values() if isinstance(axis, dict) for x in axis.values()]
    entries = (x for keys in scenarios if isinstance(keys, dict) for x in keys.items())
    return any(isinstance(value, dict) and key.lower() != "game" for key, value in entries)


def _spaced(kind: str, extent: object) -> list[float]:
    if not isinstance(extent, list) or len(extent) != 3:
        raise InputError(f"{kind} is {brief(extent)}; give [first, last, count].")
    check = checks.positive if kind == "logspace" else checks.number
    ends = [check(f"an end of {kind}", end) for end in plain(extent[:2])]
    count = checks.whole(f"the count of {kind}", extent[2], 1, _LONGEST_AXIS)
    values = _SPACINGS[kind](*ends, count)
    # Rounded, 0.01 is 0.01 and not 0.010000000000000002, so that `.sel` finds it.
    return [ends[0], *(float(f"{x:.14g}") for x in values[1:-1]), ends[1]][: len(values)]
