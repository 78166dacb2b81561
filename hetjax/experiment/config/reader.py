"""From a config's sections to an experiment."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hetjax import checks, games
from hetjax.checks import InputError, brief
from hetjax.experiment.config.agent_section import COMMON, AgentReader, is_for_agents, seat_of
from hetjax.experiment.config.faults import as_section, plain
from hetjax.experiment.config.game_section import game_builder
from hetjax.experiment.config.start_section import Earlier, read_start
from hetjax.experiment.experiment import MOST_STAGES, OPTIONS, Experiment
from hetjax.experiment.measuring import Measuring
from hetjax.experiment.places import Places
from hetjax.experiment.sweep import make_grid
from hetjax.experiment.until import Stable
from hetjax.experiment.variables import LATER, STANDARD, check_keep
from hetjax.formats import game_files, toml
from hetjax.formats.native import check_version
from hetjax.formats.toml import Section, TomlValue
from hetjax.games.game import AnyGame
from hetjax.games.repeated import repeated_game
from hetjax.learners.built_in import TABLES
from hetjax.learners.protocol import Agents, Offers
from hetjax.numerics.arrays import Floats

VERSION = 1

_SPACINGS: dict[str, Callable[..., Floats]] = {"linspace": np.linspace, "logspace": np.geomspace}
_LONGEST_AXIS = 10**6


class Reader(AgentReader):
    """Builds each section of a config, or notes the faults that prevent it."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self.files_read: list[str] = []  # a summary of each game file
        self.start: Earlier | list[Earlier | None] | None = None
        self.resets_clocks = False

    def experiment(self, section: Section) -> Experiment | None:
        version = functools.partial(check_version, "config", known=VERSION)
        known: dict[str, Callable[..., object]] = {
            key: lambda x, check=check: check(plain(x)) for key, check in OPTIONS.items()
        }
        known |= {
            "game": as_section,
            "sweep": as_section,
            "format_version": version,
            "figure": bool,
        }
        for key in (COMMON, "agent1", "agent2", *filter(is_for_agents, section)):
            known[key] = _agent_table
        known |= {"keep": _keep, "until": _until, "measure": bool, "full": bool}
        known["record"] = functools.partial(_record, stages=section.get("stages"))
        known["start"] = functools.partial(read_start, folder=self.folder)
        known["reset_clocks"] = lambda value: checks.flag("reset_clocks", plain(value))
        given = self.checked("", section, known, required=("stages", "game"))
        self.start, self.resets_clocks = given.get("start"), given.get("reset_clocks", False)
        game = self.game("game", given["game"]) if "game" in given else None
        agents = self.seated("", given, game)
        sweep = self.sweep(given, game, agents)
        if self.faults or game is None or agents is None:
            return None
        with self.noting(""):
            options = {key: given[key] for key in OPTIONS if key in given}
            measuring = Measuring() if section.get("measure") else None  # then keep may be empty
            return Experiment(make_grid(game, agents, sweep), **options, measuring=measuring)
        return None

    def seated(self, where: str, sections: Section, game: AnyGame | None) -> Agents | None:
        """Build a game's agents. Without a game, still find the faults of their tables."""
        if game:
            return self.agents(where, sections, game.agents)
        if COMMON not in sections and all((seat_of(key) or 0) < 2 for key in sections):
            return self.agents(where, sections, 2)
        for key in (key for key in sections if seat_of(key) is not None):
            self.agent(where + key, sections[key], sections.get(COMMON))
        if "rule" in sections.get(COMMON, {}):
            self.agent(where + COMMON, sections[COMMON])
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

    def game(self, where: str, section: Section) -> AnyGame | None:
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

    def repeated_game(self, where: str, section: Section) -> AnyGame | None:
        once = {key: value for key, value in section.items() if key not in ("memory", "discount")}
        with self.noting(where):
            if "discount" not in section:
                raise InputError("a game with a memory needs a discount; add one.")
            once |= {"discount": 0} if "transitions" in once else {}  # their builders require one
            if game := self.game(where, once):
                memory, discount = plain(section["memory"]), plain(section["discount"])
                return repeated_game(game, memory, discount=discount)
        return None

    def sweep(self, given: Section, game: AnyGame | None, agents: Agents | None) -> Section:
        if agents and not game and any(Offers(agent).check_legal for agent in agents):
            agents = None
        sweep = {}
        # Once a scenario swaps something, a key can be checked only with the whole sweep.
        is_checked_by_axis = not _swaps_anything(given.get("sweep", {}))
        for name, axis in given.get("sweep", {}).items():
            with self.noting(f"sweep.{name}"):
                before = len(self.faults)
                sweep[name] = self.axis(f"sweep.{name}", axis, given.get("game", {}), game)
                if agents and is_checked_by_axis and len(self.faults) == before:
                    self.check_axis(name, sweep[name], game, agents)
        return sweep

    def check_axis(self, name: str, axis: TomlValue, game: AnyGame | None, agents: Agents) -> None:
        """With a fault in the game, a stand-in still lets the agents' keys be checked."""
        base = game or games.paper_example()
        places = Places(base, agents, is_stored=False)

        def can_check(key: str) -> bool:
            return game is not None or (key != "game" and places.knows(key))

        if not isinstance(axis, dict) or not all(axis.values()) or not axis:
            if can_check(name):
                make_grid(base, agents, {name: axis})
            return
        for label, settings in axis.items():
            for key, value in settings.items():
                with self.noting(f"sweep.{name}.{label}.{key}"):
                    if can_check(key):
                        make_grid(
                            value if key == "game" else base, agents, {name: {label: {key: value}}}
                        )

    def axis(self, where: str, axis: TomlValue, section: Section, game: AnyGame | None) -> object:
        """Return an axis as `make_grid` takes it. `section` is the table that gave `game`."""
        if isinstance(axis, list) and where == "sweep.game":
            return [self.game(f"{where}[{i}]", as_section(x)) for i, x in enumerate(axis)]
        if not isinstance(axis, dict):
            return plain(axis)
        if len(axis) > 1 or not axis or any(isinstance(value, dict) for value in axis.values()):
            return self.scenarios(where, axis, game)
        ((kind, extent),) = toml.lower_keys(axis).items()
        if where == "sweep.game":
            return self.seeded_games(checks.one_of("the key", kind, ["seeds"]), extent, section)
        return _spaced(checks.one_of("the spacing", kind, _SPACINGS), extent)

    def seeded_games(self, key: str, count: object, game: Section) -> list[AnyGame | None] | None:
        seeds = range(checks.whole(key, count, 1, _LONGEST_AXIS))
        if self.game("sweep.game", {**game, "seed": 0}) is None:
            return None  # one fault is enough
        return [self.game("sweep.game", {**game, "seed": seed}) for seed in seeds]

    def scenarios(self, where: str, axis: Section, game: AnyGame | None) -> dict[str, Section]:
        scenarios = {label: as_section(settings) for label, settings in axis.items()}
        for label, settings in scenarios.items():
            for key, value in settings.items():
                inside = f"{where}.{label}.{key}"
                if key == "game":
                    settings[key] = self.game(inside, as_section(value))
                elif is_for_agents(key):
                    settings[key] = _agent_table(value)
                    if COMMON not in settings:
                        settings[key] = self.agent(inside, settings[key])
                else:
                    settings[key] = self.setting(inside, value)
            if COMMON in settings:
                agents = self.seated(f"{where}.{label}.", settings, game) or ()
                del settings[COMMON]
                settings |= {f"agent{seat + 1}": agent for seat, agent in enumerate(agents)}
        return scenarios


def _agent_table(value: TomlValue) -> Section:
    if not isinstance(value, dict):
        raise InputError(
            f"{brief(value)} is not a table. Write [agents] for all agents, or [agent3] for one. "
            "The game decides how many agents there are."
        )
    return as_section(value)


def _keep(names: TomlValue) -> tuple[str, ...]:
    return tuple(
        checks.one_of("keep", x, (*STANDARD, *LATER, *TABLES)) for x in check_keep(plain(names))
    )


def _record(given: TomlValue, stages: TomlValue) -> object:
    """`{ last = 100 }` stands for each of the last 100 stages."""
    if not isinstance(given, dict):
        return OPTIONS["record"](plain(given))
    if list(as_section(given)) != ["last"]:
        raise InputError(f"record is {brief(given)}; give a count, a list, or {{ last = 100 }}.")
    end = checks.whole("stages", plain(stages), 1, MOST_STAGES)
    count = checks.whole("last", plain(as_section(given)["last"]), 1, min(end, _LONGEST_AXIS))
    return np.arange(end - count, end) + 1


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
