"""An experiment as JSON, which travels inside results.

Its digest identifies checkpoints, so an old experiment's text must stay the same to the letter.
"""

import dataclasses
import json

import jax
import numpy as np

from hetjax.checks import InputError, call_with, one_of
from hetjax.experiment.axes import Axis
from hetjax.experiment.experiment import OPTIONS, Experiment
from hetjax.experiment.grid import Grid
from hetjax.formats import native
from hetjax.formats.native import Json, JsonObject
from hetjax.games.game import Game
from hetjax.learners.built_in import RULES
from hetjax.learners.protocol import Learner
from hetjax.numerics.arrays import PyTree
from hetjax.numerics.schedules import Power, Schedule
from hetjax.results.unstored import Unstored

_RULE_NAMES = {rule: name for name, rule in RULES.items()}


def to_json(experiment: Experiment) -> str:
    grid = experiment.grid
    fields = {name: getattr(experiment, name) for name in OPTIONS}
    fields["agents"] = [_encode_agent(agent) for agent in grid.agents]
    fields["sweep"] = {axis.name: axis.given for axis in grid.axes}
    fields["game"] = grid.game
    return json.dumps(fields, default=_encode_game_or_array)


def from_json(text: str) -> Experiment:
    """Restore an experiment, with `Unstored` in place of any Python code."""
    try:
        fields = json.loads(text)
        agents = tuple(_decode_agent(agent) for agent in fields["agents"])
        sweep = {name: _decode_axis(given) for name, given in fields["sweep"].items()}
        grid = Grid(native.decode(fields["game"]), agents, sweep, is_stored=True)
        return Experiment(grid, **_decode_each({name: fields[name] for name in OPTIONS}))
    except (json.JSONDecodeError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"the stored experiment is damaged ({error!r}); run it again.") from None


def python_code(experiment: Experiment) -> list[Unstored]:
    """Return the parts of an experiment that are Python code: whole rules, or fields of ours."""
    agents = [_encode_agent(agent) for agent in experiment.grid.agents]
    parts = [part for agent in agents for part in (agent, *agent.values())]
    return [Unstored(part["python"]) for part in parts if _is_code(part)]


def outline(agent: Learner) -> JsonObject:
    """Return all that is stored of an agent but its numbers."""
    leaves = list(_leaves_by_name(agent))
    numeric = {"settings", *(name.split(".")[0] for name in leaves)}
    encoded = _encode_agent(agent)
    rest = encoded.keys() - (numeric - {"python"})
    return {"leaves": leaves, **{name: encoded[name] for name in sorted(rest)}}


def encode_label(value: object) -> str:
    """Return the text of what one label of an axis stands for: a game, an array or a scenario."""
    return json.dumps(value, default=_encode_game_or_array)


def decode_label(text: str, axis: Axis) -> object:
    decode = _decode if isinstance(axis.given, list) else _decode_each
    return decode(json.loads(text))


def _is_code(encoded: Json) -> bool:
    return isinstance(encoded, dict) and "python" in encoded


def _encode_agent(agent: Learner) -> JsonObject:
    if type(agent) not in _RULE_NAMES:
        return {"python": _name_of(agent), "settings": _leaves_by_name(agent)}
    names = [field.name for field in dataclasses.fields(agent)]  # type: ignore[arg-type]
    fields = {name: _encode_field(getattr(agent, name)) for name in names}
    return {"rule": _RULE_NAMES[type(agent)], **fields}


def _leaves_by_name(agent: Learner) -> JsonObject:
    leaves = jax.tree.leaves_with_path(agent)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in leaves}


def _encode_field(value: object) -> Json:
    if isinstance(value, Power):
        return dataclasses.asdict(value)
    if isinstance(value, Schedule):
        return {"python": _name_of(value.function)}
    is_optimizer = callable(value) or hasattr(value, "update")
    return {"python": _name_of(value)} if is_optimizer else value


def _encode_game_or_array(value: Game | np.ndarray) -> Json:
    return native.encode(value) if isinstance(value, Game) else native.encode_array(value)


def _name_of(code: object) -> str:
    if isinstance(code, Unstored):
        return code.name
    return getattr(code, "__qualname__", type(code).__qualname__)


def _decode_agent(fields: JsonObject) -> PyTree:
    if _is_code(fields):
        return Unstored(fields["python"], _decode_each(fields["settings"]))
    rule = RULES[one_of("rule", fields.pop("rule"), RULES)]
    return call_with(rule, _decode_each(fields))


def _decode_axis(given: Json) -> Json:
    if isinstance(given, list):
        return [_decode(value) for value in given]
    return {label: _decode_each(scenario) for label, scenario in given.items()}


def _decode_each(fields: JsonObject) -> JsonObject:
    return {name: _decode(value) for name, value in fields.items()}


def _decode(value: Json) -> object:
    if not isinstance(value, dict):
        return value
    if _is_code(value):
        return Schedule(Unstored(value["python"]), ())
    if "exponent" in value:
        return call_with(Power, value)
    return native.decode(value) if "format" in value else native.decode_array(value)
