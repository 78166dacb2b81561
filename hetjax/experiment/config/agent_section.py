"""A config's sections for agents, and for the schedules and draws inside them."""

import dataclasses
import functools
import re
import string
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from hetjax import checks
from hetjax.checks import InputError
from hetjax.experiment.config.faults import Checker, Checks, as_section, plain, required_of
from hetjax.formats.toml import Section, TomlValue
from hetjax.learners.built_in import MEMBERS, RULES
from hetjax.learners.protocol import Agents, Learner
from hetjax.numerics.schedules import Exponential, Power
from hetjax.numerics.uniform import Uniform

COMMON = "agents"

_RULES = RULES | MEMBERS
_SCHEDULES = {"power": Power(1), "exponential": Exponential(1)}


class AgentReader(Checker):
    def agents(self, where: str, sections: Section, count: int) -> Agents | None:
        """Build all agents. Of the `sections`, `agents` sets every agent and `agent3` the third."""
        common = sections.get(COMMON, {})
        own = {seat: sections[key] for key in sections if (seat := seat_of(key)) is not None}
        for seat in (seat for seat in own if seat >= count):
            self.faults.append(
                f"{where}agent{seat + 1}: the game has only {count:,} agents; remove this table, "
                "or give a game of more agents."
            )
        if own.keys() == {0, 1} and count > 2 and COMMON not in sections:
            warnings.warn(
                f"the config sets two agents, but the game has {count:,}. The others are local_q "
                "with its defaults. Add a table [agents] for them; it may be empty.",
                stacklevel=1,
            )
        usual = None
        if all(seat in own for seat in range(count)):
            self._note_unused(where + COMMON, common, own.values())
        else:
            usual = self.agent(where + COMMON, common)
        agents = [
            self.agent(f"{where}agent{seat + 1}", own[seat], common) if seat in own else usual
            for seat in range(count)
        ]
        return None if any(agent is None for agent in agents) else tuple(agents)  # type: ignore[arg-type]

    def agent(self, where: str, section: Section, common: Section | None = None) -> Learner | None:
        """Build an agent from the settings that pass their checks; None if that cannot be done.

        `common` is the table for all agents that stands beside this agent's table.
        """
        common = common if common and _inherits(section, common) else {}
        shared = where.rstrip(string.digits) + "s"
        with self.noting(f"{where if 'rule' in section or not common else shared}.rule"):
            name = checks.one_of("rule", plain((common | section).get("rule", "local_q")), _RULES)
            required = required_of(build := _RULES[name])
            # The required settings get stand-in values, so that each setting is checked alone.
            example = build(**{key: [1.0] if key == "strategy" else 1.0 for key in required})
            foreign = [key for key in common if key not in self.fields(shared, example)]
            if foreign and "rule" in section and "rule" not in common:
                raise InputError(
                    f"{name} lacks {shared}.{foreign[0]}; name a rule in [{shared}] too, so that "
                    "its settings stay with that rule."
                )
            given = self._settings(shared, common, example, ())
            with self.noting(shared):  # a schedule of `section` then keeps what it leaves out
                example = dataclasses.replace(example, **given)  # type: ignore[type-var]
            given |= self._settings(where, section, example, [*set(required) - common.keys()])
            if set(required) <= set(given):
                with self.noting(where):
                    return build(**given)
        return None

    def setting(self, where: str, value: TomlValue, default: object = None) -> object:
        """Return a field's value, or None after a fault. A section is a schedule or `Uniform`."""
        if not isinstance(value, dict):
            return plain(value)
        section, before = as_section(value), len(self.faults)
        if section.keys() & {"low", "high"}:
            return checks.call_with(Uniform, {key: plain(x) for key, x in section.items()})
        usual = "power" if "exponent" in section or isinstance(default, Power) else "exponential"
        kind = checks.one_of("schedule", plain(section.pop("schedule", usual)), _SCHEDULES)
        # A key that is left out comes from the rule's default schedule, if that is of this kind.
        is_like_default = type(default) is type(_SCHEDULES[kind])
        example: Any = default if is_like_default else _SCHEDULES[kind]
        required = () if is_like_default else required_of(type(example))
        settings = self.checked(where, section, self.fields(where, example), required)
        return dataclasses.replace(example, **settings) if len(self.faults) == before else None

    def fields(self, where: str, example: Any) -> Checks:
        """Return a check for each field of a dataclass: whether `example` would take the value."""

        def check(name: str, value: TomlValue) -> object:
            default = getattr(example, name)
            if (setting := self.setting(f"{where}.{name}", value, default)) is None:
                return default
            dataclasses.replace(example, **{name: setting})
            return setting

        return {x.name: functools.partial(check, x.name) for x in dataclasses.fields(example)}

    def _settings(
        self, where: str, section: Section, example: Any, required: Sequence[str]
    ) -> Section:
        given = self.checked(where, section, {"rule": str, **self.fields(where, example)}, required)
        return {key: value for key, value in given.items() if key != "rule"}

    def _note_unused(self, where: str, common: Section, own: Iterable[Section]) -> None:
        """Refuse a setting for all agents that reaches none of them."""
        heirs = [section for section in own if _inherits(section, common)]
        for key, value in common.items():
            if all(_overrides(x.get(key), value) for x in heirs) and not (key == "rule" and heirs):
                self.faults.append(
                    f"{where}.{key}: every agent's own table overrides this; remove it, or set it "
                    "in those tables."
                )


def seat_of(key: str) -> int | None:
    """Return the seat that a key names, such as 2 for `agent3`."""
    found = re.fullmatch("agent([1-9][0-9]{0,8})", key)
    return int(found[1]) - 1 if found else None


def is_for_agents(key: str) -> bool:
    return key == COMMON or seat_of(key) is not None


def _inherits(section: Section, common: Section) -> bool:
    """One rule's settings do not pass to another rule, where they may mean something else."""
    rules = [plain(x["rule"]) for x in (section, common) if "rule" in x]
    return len(rules) < 2 or rules[0] == rules[1]


def _overrides(own: TomlValue, common: TomlValue) -> bool:
    if isinstance(own, dict) and isinstance(common, dict):
        return {key.lower() for key in common} <= {key.lower() for key in own}
    return own is not None
