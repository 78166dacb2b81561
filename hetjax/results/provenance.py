"""An experiment as JSON, which travels inside results.

Its digest identifies checkpoints, so an old experiment's text must stay the same to the letter.
"""

import dataclasses
import json
import numbers
from typing import Any

import jax
import numpy as np

from hetjax.checks import InputError, call_with, one_of
from hetjax.experiment.axes import Axis
from hetjax.experiment.experiment import OPTIONS, Experiment
from hetjax.experiment.measuring import Measuring
from hetjax.experiment.start import Start
from hetjax.experiment.sweep import make_grid
from hetjax.experiment.until import Stable
from hetjax.formats import native
from hetjax.formats.native import Json, JsonObject
from hetjax.games.game import AnyGame
from hetjax.learners.actor_critic import is_transformation
from hetjax.learners.built_in import RULES
from hetjax.learners.first_strategy import EqualWeights
from hetjax.learners.protocol import Agents, Learner
from hetjax.numerics.arrays import PyTree
from hetjax.numerics.schedules import Exponential, Power, Schedule, is_schedule
from hetjax.numerics.uniform import Uniform
from hetjax.numerics.unstored import Unstored, name_of

_RULE_NAMES = {rule: name for name, rule in RULES.items()}
_FIRST_OPTIONS = [name for name in OPTIONS if name not in ("until", "device")]  # always written


def to_json(experiment: Experiment) -> str:
    grid = experiment.grid
    fields = {name: getattr(experiment, name) for name in _FIRST_OPTIONS}
    fields["agents"] = [_encode_agent(agent) for agent in grid.agents]
    fields["sweep"] = {axis.name: axis.given for axis in grid.axes}
    fields["game"] = grid.game
    later = {
        "until": experiment.until and dataclasses.asdict(experiment.until),
        "device": experiment.device != "auto" and experiment.device,
        "tables": experiment.tables,
        "pairs": [[at, list(map(_encode_agent, x))] for at, x in grid.swapped.items()],
        "start": experiment.start and experiment.start.stored,
        "measures": experiment.measuring and experiment.measuring.stored,
        "layouts": experiment.layouts,
    }
    return encode_label(fields | {name: value for name, value in later.items() if value})


def from_json(text: str) -> Experiment:
    """Restore an experiment, with `Unstored` in place of any Python code."""
    try:
        fields = json.loads(text)
        sweep = {name: _decode_axis(given) for name, given in fields["sweep"].items()}
        swapped = {tuple(at): _decode_agents(x) for at, x in fields.get("pairs", ())}
        game, agents = native.decode(fields["game"]), _decode_agents(fields["agents"])
        grid = make_grid(game, agents, sweep, swapped)
        options = _decode_each({name: fields[name] for name in _FIRST_OPTIONS})
        until = Stable(**fields["until"]) if "until" in fields else None
        device, tables = fields.get("device", "auto"), fields.get("tables", {})
        options["start"] = Start(**fields["start"]) if "start" in fields else None
        options["measuring"] = Measuring([_decode_each(x) for x in fields.get("measures", ())])
        options["layouts"] = [
            tuple((name, dtype, tuple(shape)) for name, dtype, shape in layout)
            for layout in fields.get("layouts", ())
        ]
        return Experiment(grid, **options, until=until, device=device, tables=tables)
    except (json.JSONDecodeError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"the stored experiment is damaged ({error!r}); run it again.") from None


def python_code(experiment: Experiment) -> list[Unstored]:
    """Return the user's code in an experiment: a game's functions, rules and their fields."""
    agents = [_encode_agent(agent) for x in experiment.grid.variants for agent in x.agents]
    nodes = [node for agent in agents for node in (agent, *agent.values())]
    in_games = [Unstored(name_of(code)) for x in experiment.grid.games for code in x.users_code()]
    return in_games + [Unstored(node["python"]) for node in nodes if _is_code(node)]


def outline(agent: Learner) -> JsonObject:
    """Return an agent's JSON without its numbers."""
    leaves = list(_leaves_by_name(agent))
    numeric = {"settings", *(name.split(".")[0] for name in leaves)}
    encoded = _encode_agent(agent)
    rest = encoded.keys() - (numeric - {"python"})
    outlined = {"leaves": leaves, **{name: encoded[name] for name in sorted(rest)}}
    return outlined | ({"clocks": clocks} if (clocks := _clocks(agent)) else {})


def encode_label(value: object) -> str:
    """Return the text of what one label of an axis stands for: a game, an array or a scenario."""
    return json.dumps(value, default=_encode_other)


def decode_label(text: str, axis: Axis) -> object:
    decode = _decode if isinstance(axis.given, list) else _decode_each
    return decode(json.loads(text))


def _is_code(encoded: Json) -> bool:
    return isinstance(encoded, dict) and "python" in encoded


def _encode_agent(agent: Any) -> JsonObject:
    if type(agent) not in _RULE_NAMES:
        stored = {"python": name_of(agent), "settings": _leaves_by_name(agent)}
        return stored | ({"clocks": clocks} if (clocks := _clocks(agent)) else {})
    return {"rule": _RULE_NAMES[type(agent)], **_encode_fields(agent)}


def _encode_fields(node: Any) -> JsonObject:
    values = {field: getattr(node, field.name) for field in dataclasses.fields(node)}
    return {x.name: _encode_field(value) for x, value in values.items() if _is_set(x, value)}


def _is_set(field: dataclasses.Field, value: object) -> bool:
    """A field that is not set is left out, so that a new field changes no fingerprint."""
    if field.metadata.get("later"):
        return value != field.default
    return not isinstance(value, EqualWeights | None)


def _clocks(agent: Learner) -> dict[str, str]:
    if isinstance(agent, Unstored):
        return dict(agent.clocks)
    nodes = jax.tree.leaves_with_path(agent, is_schedule)
    return {_name(path): x.clock for path, x in nodes if is_schedule(x) and x.clock}


def _leaves_by_name(agent: Learner) -> JsonObject:
    return {_name(path): leaf for path, leaf in jax.tree.leaves_with_path(agent)}


def _name(path: jax.tree_util.KeyPath) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def _encode_field(value: object) -> Json:
    if isinstance(value, Power | Exponential | Uniform):
        return _encode_fields(value)
    if isinstance(value, Schedule):
        return {"python": name_of(value.function)} | ({"clock": value.clock} if value.clock else {})
    is_optimizer = callable(value) or is_transformation(value)
    return {"python": name_of(value)} if is_optimizer else value


def _encode_other(value: Any) -> Json:
    """Encode what `json` cannot: a game, an array, or what a scenario swaps in."""
    if isinstance(value, AnyGame):
        return native.encode(value)
    if isinstance(value, Learner | Unstored):
        return _encode_agent(value)
    if (encoded := _encode_field(value)) is not value:
        return encoded
    if np.asarray(value).dtype.kind in "biuf":
        return native.encode_array(value)
    return float(value) if isinstance(value, numbers.Number) else {"python": name_of(value)}  # type: ignore[arg-type]


def _decode_agents(agents: list[JsonObject]) -> Agents:
    return tuple(map(_decode_agent, agents))


def _decode_agent(fields: JsonObject) -> PyTree:
    if _is_code(fields):
        clocks = tuple(fields.get("clocks", {}).items())
        return Unstored(fields["python"], _decode_each(fields["settings"]), clocks=clocks)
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
    if "rule" in value or "settings" in value:
        return _decode_agent(dict(value))
    if _is_code(value):
        return Schedule(Unstored(value["python"]), value.get("clock"), samples=())
    for key, kind in (("exponent", Power), ("rate", Exponential), ("low", Uniform)):
        if key in value:
            return call_with(kind, value)
    return native.decode(value) if "format" in value else native.decode_array(value)
