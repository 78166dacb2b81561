"""Scenario keys that change what an agent is, and not just its numbers."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from hetjax.checks import InputError
from hetjax.experiment.settings import Settings, blaming
from hetjax.learners.actor_critic import ActorCritic, is_transformation
from hetjax.learners.protocol import Agents, Learner, check_agents
from hetjax.numerics.uniform import Uniform

#: One scenario of each axis: by the axis's name, its label and its keys.
Choice = dict[str, tuple[str, Mapping[str, object]]]

AGENT_KEYS = ("agent1", "agent2")


def is_swap(settings: Settings, key: str, value: object) -> bool:
    """Tell whether a key replaces an agent, or a field in a way that no number could."""
    if settings.knows(key) and is_numeric(value):
        return False
    return key in AGENT_KEYS or bool(fields_named(settings.agents, key))


def is_numeric(value: object) -> bool:
    """A game counts, since games of one shape share a program."""
    is_code = callable(value) or is_transformation(value) or isinstance(value, Learner)
    return not (is_code or isinstance(value, str | Uniform | None))


def fields_named(agents: Agents, key: object) -> list[tuple[int, str]]:
    """Return the seat and name of each whole field that a key such as `alpha2` stands for."""
    return [
        (seat, field.name)
        for seat, agent in enumerate(agents)
        for field in dataclasses.fields(agent)  # type: ignore[arg-type]
        if field.init and key in (field.name, f"{field.name}{seat + 1}")
    ]


def swapped(settings: Settings, choice: Choice, other_keys: list[str]) -> Agents:
    """Return the agents with the chosen scenarios' swaps: whole agents first, and then fields."""
    entries = [(axis, x, key, own[key]) for axis, (x, own) in choice.items() for key in own]
    agents, setters = list(settings.agents), dict[object, str]()
    for axis, label, key, value in entries:
        if key in AGENT_KEYS and is_swap(settings, key, value):
            _claim(setters, key, key, axis)
            with blaming(f"{axis}.{label}.{key}"):
                agents[AGENT_KEYS.index(key)] = value  # type: ignore[call-overload]
                check_agents(agents)
    settings = Settings(settings.game, check_agents(agents))
    for axis, _, key, _ in [*entries, *((key, "", key, None) for key in other_keys)]:
        for seat, name in fields_named(settings.agents, key):
            _claim(setters, (seat, name), f"{name}{seat + 1}", axis)
    for axis, label, key, value in entries:
        for seat, name in fields_named(settings.agents, key) * is_swap(settings, key, value):
            with blaming(f"{axis}.{label}.{key}"):
                agents[seat] = _with_field(agents[seat], name, value)
    return check_agents(agents)


def _claim(setters: dict[object, str], what: object, name: str, axis: str) -> None:
    if what in setters:
        who = f"keys {setters[what]!r} and {axis!r} both set"
        who = f"{axis!r} twice sets" if setters[what] == axis else who
        raise InputError(f"sweep {who} {name}; set it only once.")
    setters[what] = axis


def _with_field(agent: Any, name: str, value: object) -> Learner:
    changes = {name: value}
    # The learning rate of a finished optimiser is a factor, and has another default.
    is_optimizer = isinstance(agent, ActorCritic) and name == "optimizer"
    if is_optimizer and is_transformation(value) != is_transformation(agent.optimizer):
        changes["learning_rate"] = None
    return dataclasses.replace(agent, **changes)
