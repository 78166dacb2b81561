"""Code that a worker cannot import, as in a notebook. `test_executors.py` runs this file."""

import dataclasses
import functools
import multiprocessing
import threading
from concurrent import futures

import jax
import jax.numpy as jnp
import pytest

import hetjax as hj
from hetjax.learners import Estimates, respond

if __name__ == "__main__":
    BONUS = 0.01

    @functools.partial(jax.tree_util.register_dataclass, data_fields=["q"], meta_fields=["sign"])
    @dataclasses.dataclass(frozen=True)
    class Memory:
        q: jax.Array
        sign: int

    class Count:
        def __init__(self, stages):
            self.stages = stages

    jax.tree_util.register_pytree_node(Count, lambda x: ([x.stages], None), lambda _, x: Count(*x))

    @jax.tree_util.register_dataclass
    @dataclasses.dataclass(frozen=True)
    class Mine:
        step: float = 0.1
        sign: int = dataclasses.field(default=1, metadata={"static": True})

        def init(self, view):
            return Memory(jnp.zeros((view.states, view.actions)), self.sign), Count(jnp.zeros(()))

        def policy(self, memory, view, state):
            return respond(memory[0].q[state], view.legal(state), 0.5)

        def update(self, memory, view, seen):
            (table, count), entry = memory, (seen.state, seen.action)
            change = self.step * (table.sign * seen.reward + BONUS - table.q[entry])
            return Memory(table.q.at[entry].add(change), table.sign), Count(count.stages + 1)

        def estimates(self, memory):
            return Estimates(q=memory[0].q, v=memory[0].q.max(-1) / (1 + memory[1].stages))

    @jax.tree_util.register_dataclass
    @dataclasses.dataclass(frozen=True)
    class Optimist(hj.QLearning):
        bonus: float = 0.5

        def update(self, memory, view, seen):
            return super().update(memory, view, seen._replace(reward=seen.reward + self.bonus))

    def output(state, actions, outcome, top):
        return jnp.maximum(top - actions.sum(), 0.0) * actions, state

    def highest(result):
        return result.v.isel(stage=-1).max(["agent", "state"]) + BONUS

    def run(executor, measure=highest):
        game = hj.function_game(output, [3] * 3, parameters={"top": 5})
        agents = Mine(sign=-1), Optimist(), hj.QLearning(alpha=lambda t: 1 / (t + 2))
        options = {"sweep": {"step": [0.1, 0.2]}, "keep": ["v", "memory"], "measures": [measure]}
        return hj.simulate(game, agents, 50, 9, record=2, executor=executor, **options)

    with futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        assert (first := run(processes)).identical(run(None))
        BONUS = 0.5
        assert (second := run(processes)).identical(run(None))
        assert (second.highest != first.highest).all()

        lock = threading.Lock()
        with pytest.raises(ValueError, match="cannot be sent to a worker"):
            run(processes, {"name": "x", "kind": lambda result: lock and highest(result)})
