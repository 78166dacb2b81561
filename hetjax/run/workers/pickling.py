"""Sends a job to a worker, with any rules and games that a notebook has defined.

cloudpickle sends such a class itself, but not its registration as a pytree. So each class goes
first, with a function that registers it again.
"""

import dataclasses
import functools
import io
import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle
import jax

from hetjax.checks import InputError
from hetjax.numerics import pytrees
from hetjax.run.job import Job


def dumps(job: Job) -> bytes:
    experiment, classes = job.experiment, dict[type, None]()
    if experiment.start:  # each task brings its own part of the memories
        start = dataclasses.replace(experiment.start, memories=())
        experiment = dataclasses.replace(experiment, start=start)

    class Noting(cloudpickle.Pickler):
        def reducer_override(self, value: object) -> object:
            by_value = super().reducer_override(value)
            if isinstance(value, type) and by_value is not NotImplemented:
                classes[value] = None
            return by_value

    try:
        Noting(body := io.BytesIO()).dump((experiment, job.is_replayed))
        nodes = (x for x in classes if jax.tree_util.is_tree_node(x) and not issubclass(x, tuple))
        registrations = [(node, _registration(node)) for node in nodes]
        return cloudpickle.dumps((registrations, body.getvalue(), job.fingerprint, _measures(job)))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"your rule, game or measure cannot be sent to a worker ({error}). Let it refer to "
            "no such object, or put it into a module that the workers can import."
        ) from None


def loads(data: bytes) -> Job | None:
    """Return None if the user's code is another here, as when a module is out of date."""
    registrations, body, *identity = pickle.loads(data)
    for node, register in registrations:
        if not jax.tree_util.is_tree_node(node):
            register(node)
    job = Job(*pickle.loads(body))
    return job if identity == [job.fingerprint, _measures(job)] else None


def _measures(job: Job) -> str | None:
    return job.experiment.measuring.code if job.experiment.measuring else None


def _registration(node: Any) -> Callable[[Any], object]:
    if node in pytrees.CHECKED:
        return functools.partial(pytrees.checked_pytree, static=pytrees.CHECKED[node])
    if hasattr(node, "tree_flatten_with_keys"):
        return jax.tree_util.register_pytree_with_keys_class
    if dataclasses.is_dataclass(node) and (fields := _fields(node)):
        return functools.partial(jax.tree_util.register_dataclass, **fields)
    from jax._src.tree_util import _registry as registry  # JAX has no public way to ask

    flatten, unflatten = registry[node]
    return lambda own: jax.tree_util.register_pytree_node(own, flatten, unflatten)


def _fields(node: Any) -> dict[str, Any] | None:
    """Find the arguments of `register_dataclass`, from an instance that holds its fields' names."""
    names, blank = [x.name for x in dataclasses.fields(node) if x.init], object.__new__(node)
    for name in names:
        object.__setattr__(blank, name, name)
    try:
        children, static = jax.tree_util.flatten_one_level_with_keys(blank)
    except Exception:  # the user's own function wants real values
        return None
    pairs = [(getattr(key, "name", None), child) for key, child in children]
    if not isinstance(static, tuple) or any(name != child for name, child in pairs):
        return None
    data, meta = [child for _, child in pairs], [x for x in static if x in names]
    dropped = [name for name in names if name not in (*data, *meta)]
    return {"data_fields": data, "meta_fields": meta, "drop_fields": dropped}
