"""The choice of a layout, and of how many runs go into each call."""

import dataclasses
import functools
import math
import os
from typing import Any

import jax
import numpy as np

from hetjax.engine import lanes, primitives, programs, trial, xla
from hetjax.engine.programs import Layout
from hetjax.games._game import Game
from hetjax.learners._protocol import Agents
from hetjax.numerics.checks import InputError

# Selects read a whole table on every stage, and slices one row of it, but a lane at a time. Their
# measured speeds cross near these sizes: of the transitions, and of the agents' tables.
_MOST_SELECTED_TRANSITIONS = 48
_MOST_SELECTED_STATES = 8
_MOST_RUNS_PER_CALL = 1024
_BYTES_PER_CALL = 2**24
_MOST_SLOTS = 16


@dataclasses.dataclass(frozen=True)
class Plan:
    """How runs are laid out. On a CPU its shapes do not depend on the number of runs."""

    layout: Layout
    devices: tuple[Any, ...]
    threads: int  # each calls the program on all the devices
    capacity: int  # runs per call and device
    slots: int  # records per call
    run_bytes: int  # the working memory of one run

    @property
    def batch_size(self) -> int:
        return self.threads * len(self.devices) * self.capacity

    @property
    def block(self) -> int:
        """How many runs cost no more time than one."""
        return self.capacity if self.layout == "wide" else lanes.LANES


def make_plan(games: Game, agents: Agents, keep: tuple[str, ...], runs: int) -> Plan:
    """Plan `runs` runs of stacked games, in the current precision. Nothing is compiled for them."""
    devices = local_devices()
    on_cpu = devices[0].platform == "cpu"
    game = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], _dtype(x)), games)
    settings = jax.tree.map(lambda x: jax.ShapeDtypeStruct(np.shape(x), _dtype(x)), agents)
    leaves, structure = jax.tree.flatten((game, settings))
    tunable, state_bytes, record_bytes = _survey(structure, tuple(leaves), keep, _dtype(1.0))

    layout = choose_layout(game) if on_cpu and tunable and xla.has_kernels() else "wide"
    threads = max(1, cores() // len(devices)) if on_cpu else 1
    slots = int(np.clip(_BYTES_PER_CALL // (lanes.LANES * record_bytes), 1, _MOST_SLOTS))
    # A call holds a run's state and records twice over: as its input and its output.
    run_bytes = 2 * (state_bytes + _bytes(settings) + slots * record_bytes)
    if layout == "wide" and len(games.rewards) > 1:
        run_bytes += _bytes(game)
    if on_cpu:
        capacity = int(np.clip(2 * _BYTES_PER_CALL // run_bytes, 1, _MOST_RUNS_PER_CALL))
    else:
        capacity = max(1, (_device_bytes(devices[0]) - _bytes(games)) // (2 * run_bytes))
    if layout != "wide":
        capacity = max(1, capacity // lanes.LANES) * lanes.LANES
    else:
        # Padding costs time here. Powers of two keep the number of compiled sizes small.
        needed = math.ceil(runs / (threads * len(devices)))
        capacity = min(capacity, 1 << (needed - 1).bit_length())
    return Plan(layout, devices, threads, capacity, slots, run_bytes)


def choose_layout(game: Game) -> Layout:
    if game.shape[0] > _MOST_SELECTED_STATES:
        return "slices"
    small = math.prod(game.probabilities.shape) <= _MOST_SELECTED_TRANSITIONS
    return "selects" if small else "mixed"


def local_devices() -> tuple[Any, ...]:
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    if chosen is None or isinstance(chosen, str):
        return tuple(jax.local_devices(backend=chosen))
    return (chosen,)


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.lru_cache(maxsize=64)
def _survey(
    structure: Any, leaves: tuple[Any, ...], keep: tuple[str, ...], precision: Any
) -> tuple[bool, int, int]:
    """Trace one run: whether its step fits one kernel, and the bytes of its state and a record."""
    game, agents = structure.unflatten(leaves)
    state = jax.eval_shape(
        functools.partial(programs.first_state, keep=keep),
        *(game, agents, np.zeros(2, np.uint32), np.uint32(0)),
    )
    _check_memories(state, jax.eval_shape(trial.step, game, agents, state)[0])
    tunable = primitives.fits_one_kernel(programs.trace_step(game, agents, state))
    record = jax.eval_shape(functools.partial(trial.observe, keep=keep), game, agents, state)
    return tunable, _bytes(state), _bytes(record)


def _check_memories(before: trial.State, after: trial.State) -> None:
    for seat in trial.SEATS:
        old, new = (
            jax.tree.map(lambda x: f"{x.dtype}{list(x.shape)}", state.memories[seat])
            for state in (before, after)
        )
        if old != new:
            raise InputError(
                f"agent {seat + 1}'s update turns its memory from {old} into {new}; "
                "return the structure, shapes and dtypes that init does."
            )


def _device_bytes(device: Any) -> int:
    statistics = device.memory_stats() or {}
    return statistics.get("bytes_limit", 2**30) - statistics.get("bytes_in_use", 0)


def _dtype(value: Any) -> Any:
    return jax.dtypes.canonicalize_dtype(np.result_type(value))


def _bytes(tree: Any) -> int:
    return sum(math.prod(x.shape) * x.dtype.itemsize for x in jax.tree.leaves(tree))
