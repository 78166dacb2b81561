"""An experiment as JSON, which travels inside results and checkpoints."""

import dataclasses
import json
from typing import Any

import jax

from hetjax.checks import InputError, call_with, one_of
from hetjax.experiment.experiment import OPTIONS, Experiment
from hetjax.experiment.grid import Grid
from hetjax.formats import native
from hetjax.games.game import Game
from hetjax.learners.built_in import RULES
from hetjax.numerics.step_sizes import Power, Schedule

_RULE_NAMES = {rule: name for name, rule in RULES.items()}


@dataclasses.dataclass(frozen=True)
class Unstored:
    """Stands for Python code, of which a file keeps only the name and the numeric settings."""

    name: str
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __call__(self, *_: Any) -> Any:
        raise self.error()

    def error(self) -> InputError:
        return InputError(
            f"this experiment used Python code ({self.name}), which a result cannot store; "
            "repeat it with the script that made it."
        )


jax.tree_util.register_pytree_with_keys(
    Unstored,
    lambda code: (
        [(jax.tree_util.GetAttrKey(key), value) for key, value in code.settings.items()],
        (code.name, tuple(code.settings)),
    ),
    lambda names, values: Unstored(names[0], dict(zip(names[1], values, strict=True))),
)


def to_json(experiment: Experiment) -> str:
    grid = experiment.grid
    fields = {name: getattr(experiment, name) for name in OPTIONS}
    sweep = {axis.name: axis.given for axis in grid.axes}
    agents = [_encode_agent(agent) for agent in grid.agents]
    return json.dumps(
        {**fields, "agents": agents, "sweep": sweep, "game": grid.game}, default=_encode
    )


def from_json(text: str) -> Experiment:
    """Restore an experiment, with `Unstored` in place of any Python code."""
    try:
        fields = json.loads(text)
        agents = tuple(_decode_agent(agent) for agent in fields["agents"])
        sweep = {name: _decode_axis(given) for name, given in fields["sweep"].items()}
        grid = Grid(native.decode(fields["game"]), agents, sweep)
        return Experiment(grid, **{name: _decode(fields[name]) for name in OPTIONS})
    except (json.JSONDecodeError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"the stored experiment is damaged ({error!r}); run it again.") from None


def python_code(experiment: Experiment) -> list[Unstored]:
    """Return the parts of an experiment that are Python code."""
    found = []
    for agent in map(_encode_agent, experiment.grid.agents):
        parts = [agent, *(value for value in agent.values() if isinstance(value, dict))]
        found += [Unstored(part["python"]) for part in parts if "python" in part]
    return found


def _encode_agent(agent: Any) -> dict[str, Any]:
    if type(agent) not in _RULE_NAMES:
        leaves = jax.tree.leaves_with_path(agent)
        settings = {jax.tree_util.keystr(path, simple=True, separator="."): x for path, x in leaves}
        return {"python": _name_of(agent), "settings": settings}
    fields = {field.name: getattr(agent, field.name) for field in dataclasses.fields(agent)}
    for name, value in fields.items():
        if isinstance(value, Power):
            fields[name] = dataclasses.asdict(value)
        elif isinstance(value, Schedule):
            fields[name] = {"python": _name_of(value.function)}
        elif callable(value) or hasattr(value, "update"):  # an optimiser
            fields[name] = {"python": _name_of(value)}
    return {"rule": _RULE_NAMES[type(agent)], **fields}


def _decode_agent(fields: dict[str, Any]) -> Any:
    if "python" in fields:
        return Unstored(fields["python"], {k: _decode(x) for k, x in fields["settings"].items()})
    rule = RULES[one_of("rule", fields.pop("rule"), RULES)]
    return call_with(rule, {name: _decode(value) for name, value in fields.items()})


def _decode_axis(given: Any) -> Any:
    if isinstance(given, list):
        return [_decode(value) for value in given]
    return {
        label: {k: _decode(x) for k, x in settings.items()} for label, settings in given.items()
    }


def _encode(value: Any) -> Any:
    return native.encode(value) if isinstance(value, Game) else native.encode_array(value)


def _decode(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if "python" in value:
        return Schedule(Unstored(value["python"]), ())
    if "exponent" in value:
        return call_with(Power, value)
    return native.decode(value) if "format" in value else native.decode_array(value)


def _name_of(code: Any) -> str:
    if isinstance(code, Unstored):
        return code.name
    return getattr(code, "__qualname__", type(code).__qualname__)
