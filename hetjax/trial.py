"""One trial: its state, and the pure functions that start it and play one stage.

In a stage both agents draw an action from their policies, the game pays them and moves on, and each
agent updates its memory. Its learning rule gives the policy and the update: `learners/local_q.py`
has the paper's two families. The rest of hetjax repeats `step`, or studies the results.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.games.game import Game, check_game
from hetjax.learners.protocol import (
    Agents,
    Experience,
    Learner,
    averaging_step,
    check_agents,
    with_clocks,
)
from hetjax.learners.view import View
from hetjax.numerics import streams
from hetjax.numerics.arrays import PyTree
from hetjax.numerics.choice import draw, one_hot
from hetjax.numerics.tables import Table

SEATS = (0, 1)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class State:
    """All that a trial carries from one stage to the next.

    Attributes:
        position: The game's current state.
        memories: Each agent's memory. `agent.estimates(memory)` reads its `q` and `v`.
        averages: For each agent, the weighted average of its own actions, `[s, a]`. A result
            calls it `pi`. None if it is not kept.
        visits: The visits to each state so far, a table `[s]`.
        stream: The state of the random generators.
        fault: The most by which a policy's sum over the legal actions has differed from 1.
        stages: The number of stages so far, a table `[1]`. None if no rule asks for it.
        tallies: Further counts that `simulate` keeps, by name. Empty in your own loop.
    """

    position: Array
    memories: tuple[PyTree, ...]
    averages: tuple[Table, ...] | None
    visits: Table
    stream: streams.Stream[Array]
    fault: Array
    stages: Table | None
    tallies: dict[str, PyTree] = dataclasses.field(default_factory=dict)


class Info(NamedTuple):
    """What happened in one stage.

    Attributes:
        state, next_state: The game's state before and after the stage.
        policies: For each agent, the probabilities that its action was drawn from, `[a]`.
        actions, rewards: For each agent, what it played and what it earned.
    """

    state: Array
    policies: tuple[Array, ...]
    actions: tuple[Array, ...]
    rewards: tuple[Array, ...]
    next_state: Array


def init(game: Game, agents: Agents, key: Array) -> State:
    """Return one trial's state before its first stage, in JAX's current precision.

    Trial `n` of `simulate` uses the key `jax.random.fold_in(jax.random.key(seed), n)`.
    """
    game, agents = check_game(game), check_agents(agents)
    visits, stages = Table.of(jnp.zeros(game.shape[0])), Table.of(jnp.zeros(1))
    keys = [functools.partial(streams.agent_key, key, i) for i in SEATS]
    views = [_view(game, i, visits, stages, keys[i]) for i in SEATS]
    stream, uniforms = _next_draws(streams.from_key(key))
    return State(
        position=draw(jnp.asarray(game.start, float), uniforms[streams.TRANSITION]),
        memories=tuple(jax.tree.map(jnp.asarray, agents[i].init(views[i])) for i in SEATS),
        averages=tuple(Table.of(view.uniform()) for view in views),
        visits=visits,
        stream=stream,
        fault=jnp.zeros(()),
        stages=stages,
    )


def step(game: Game, agents: Agents, state: State) -> tuple[State, Info]:
    """Play one stage of one trial. Return the next state, and what happened in the stage.

    The function is pure, so it works under `jit`, `scan` and `vmap`:

        state = init(game, agents, jax.random.key(0))
        state, info = jax.lax.scan(lambda now, _: step(game, agents, now), state, length=1000)
    """
    game = jax.tree.map(jnp.asarray, game)
    views, here = views_of(game, state), state.position
    agents = with_clocks(agents[0], views[0], here), with_clocks(agents[1], views[1], here)
    stream, uniforms = _next_draws(state.stream)
    visits = state.visits[here]

    policies = tuple(agents[i].policy(state.memories[i], views[i], here) for i in SEATS)
    actions = tuple(draw(policies[i], uniforms[streams.ACTION[i]]) for i in SEATS)
    outcome = draw(game.probabilities[here, *actions], uniforms[streams.TRANSITION])
    there = outcome if game.successors is None else game.successors[here, *actions, outcome]
    if game.outcome_rewards is None:
        rewards = tuple(table[here, *actions] for table in (game.rewards, game.column_rewards))
    else:
        rewards = tuple(table[here, *actions, outcome] for table in game.outcome_rewards)

    memories, fault = [], state.fault
    for i in SEATS:
        chance = uniforms[streams.CHANCE[i]]
        experience = Experience(
            here, visits, policies[i], actions[i], actions[1 - i], rewards[i], there, chance
        )
        memories.append(agents[i].update(state.memories[i], views[i], experience))
        legal_mass = jnp.where(views[i].legal(here), policies[i], 0).sum()
        fault = jnp.maximum(fault, abs(legal_mass - 1))

    def averaged(i: int, average: Table) -> Table:
        weight = averaging_step(agents, i)(visits)
        return average.add(here, weight * (one_hot(actions[i], views[i].actions) - average[here]))

    after = dataclasses.replace(
        state,
        position=there,
        memories=tuple(memories),
        averages=state.averages and tuple(map(averaged, SEATS, state.averages)),
        visits=state.visits.add(here, 1.0),
        stream=stream,
        fault=fault,
        stages=state.stages and state.stages.add_everywhere(1.0),
    )
    return after, Info(here, policies, actions, rewards, there)


def policy(agent: Learner, memory: PyTree, view: View, state: Array) -> Array:
    """Return an agent's policy, `[a]`, in any state of the game."""
    return with_clocks(agent, view, state).policy(memory, view, state)


def views_of(game: Game, state: State) -> list[View]:
    return [_view(game, seat, state.visits, state.stages) for seat in SEATS]


def _next_draws(stream: streams.Stream[Array]) -> tuple[streams.Stream[Array], Array]:
    stream, bits = streams.advance(stream)
    return stream, streams.uniform(bits, jnp.result_type(float))


def _view(
    game: Game,
    seat: int,
    visits: Table,
    stages: Table | None,
    key: Callable[[], Array] | None = None,
) -> View:
    tables: Any = jax.tree.map(jnp.asarray, game)
    shared = tables.probabilities, tables.successors, tables.legal, tables.discount
    rewards = tables.column_rewards if seat else tables.rewards
    return View(seat, rewards, *shared, tables.grain[seat], visits, stages, key)
