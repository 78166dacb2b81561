"""A config's sections for agents, and for the schedules and draws inside them."""

import dataclasses
import functools
from typing import Any

from hetjax import checks
from hetjax.experiment.config.faults import Checker, Checks, as_section, plain, required_of
from hetjax.formats.toml import Section, TomlValue
from hetjax.learners.built_in import MEMBERS, RULES
from hetjax.learners.protocol import Learner
from hetjax.numerics.schedules import Exponential, Power
from hetjax.numerics.uniform import Uniform

_SCHEDULES = {"power": Power(1), "exponential": Exponential(1)}


class AgentReader(Checker):
    def agent(self, where: str, section: Section) -> Learner | None:
        """Build an agent from the settings that pass their checks; None if that cannot be done."""
        with self.noting(f"{where}.rule"):
            name = checks.one_of("rule", plain(section.get("rule", "local_q")), RULES | MEMBERS)
            build = (RULES | MEMBERS)[name]
            required = required_of(build)
            # The required settings get stand-in values, so that each setting is checked alone.
            example = build(**{key: [1.0] if key == "strategy" else 1.0 for key in required})
            given = self.checked(
                where, section, {"rule": str, **self.fields(where, example)}, required
            )
            given.pop("rule", None)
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
