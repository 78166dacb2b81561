"""One trial: its state, and the pure functions that start it and play one stage.

In a stage both agents draw an action from their policies, the game pays them and moves on, and each
updates its memory. How an agent does so is its rule: `learners/local_q.py` has the paper's two
families. All the rest of hetjax repeats `step`, or looks at what came of it.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.games.game import Game, check_game
from hetjax.learners.protocol import (
    Agents,
    Estimates,
    Experience,
    View,
    averaging_step,
    check_agents,
)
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
        memories: Each agent's memory; `agent.estimates(memory)` reads its `q` and `v`.
        averages: Each agent's weighted average of its own actions, tables `[s, a]`; or None
            if they are not kept.
        visits: The visits to each state so far, a table `[s]`.
        stream: The random generators.
        fault: The furthest that a policy's legal probabilities have been from summing to 1.
    """

    position: Array
    memories: tuple[PyTree, ...]
    averages: tuple[Table, ...] | None
    visits: Table
    stream: streams.Stream[Array]
    fault: Array


class Info(NamedTuple):
    """What happened in one stage. The pairs are for agents 1 and 2."""

    state: Array
    policies: tuple[Array, ...]  # [a1] and [a2]
    actions: tuple[Array, ...]
    rewards: tuple[Array, ...]
    next_state: Array


def init(game: Game, agents: Agents, key: Array) -> State:
    """Return one trial's state before its first stage, in JAX's current precision.

    Trial `n` of `simulate` starts from `jax.random.fold_in(jax.random.key(seed), n)`.
    """
    agents, views = check_agents(agents), _views(check_game(game))
    stream, uniforms = _next_draws(streams.from_key(key))
    return State(
        position=draw(jnp.asarray(game.start, float), uniforms[streams.TRANSITION]),
        memories=tuple(jax.tree.map(jnp.asarray, agents[i].init(views[i])) for i in SEATS),
        averages=tuple(Table.of(view.uniform()) for view in views),
        visits=Table.of(jnp.zeros(game.shape[0])),
        stream=stream,
        fault=jnp.zeros(()),
    )


def step(game: Game, agents: Agents, state: State) -> tuple[State, Info]:
    """Play one stage of one trial. It is pure, and fit for `jit`, `scan` and `vmap`."""
    game = jax.tree.map(jnp.asarray, game)
    views, here = _views(game), state.position
    stream, uniforms = _next_draws(state.stream)
    visits = state.visits[here]

    policies = tuple(agents[i].policy(state.memories[i], views[i], here) for i in SEATS)
    actions = tuple(draw(policies[i], uniforms[streams.ACTION[i]]) for i in SEATS)
    rewards = tuple(table[here, *actions] for table in (game.rewards, game.column_rewards))
    there = draw(game.probabilities[here, *actions], uniforms[streams.TRANSITION])
    if game.successors is not None:
        there = game.successors[here, *actions, there]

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

    averages = state.averages and tuple(map(averaged, SEATS, state.averages))
    after = State(there, tuple(memories), averages, state.visits.add(here, 1.0), stream, fault)
    return after, Info(here, policies, actions, rewards, there)


def observe(game: Game, agents: Agents, state: State, keep: tuple[str, ...]) -> dict[str, Array]:
    """Return the kept variables: `v` `[2, s]`, `q` and `pi` `[2, s, a]`, `visits` `[s, part]`."""
    states, width = game.shape[0], max(game.shape[1:])

    def padded(table: Array | None, seat: int) -> Array:
        table = jnp.where(game.legal[seat], jnp.nan if table is None else table, jnp.nan)
        return jnp.pad(table, [(0, 0), (0, width - table.shape[1])], constant_values=jnp.nan)

    estimates = _estimates(agents, state)
    variables = {
        "v": jnp.stack([jnp.full(states, jnp.nan) if e.v is None else e.v for e in estimates]),
        "q": jnp.stack([padded(estimates[i].q, i) for i in SEATS]),
        "visits": state.visits.parts,
    }
    if state.averages:
        variables["pi"] = jnp.stack([padded(state.averages[i].values, i) for i in SEATS])
    return {name: variables[name] for name in keep}


def is_sound(game: Game, agents: Agents, state: State) -> Array:
    """Tell whether every policy so far was a distribution, and every estimate is finite."""
    sound = state.fault < 1e-4
    for legal, (q, v) in zip(game.legal, _estimates(agents, state), strict=True):
        sound &= q is None or (jnp.isfinite(q) | ~legal).all()
        sound &= v is None or jnp.isfinite(v).all()
    for average in state.averages or ():
        sound &= jnp.isfinite(average.values).all()
    return sound


def _estimates(agents: Agents, state: State) -> list[Estimates]:
    return [agents[i].estimates(state.memories[i]) for i in SEATS]


def _next_draws(stream: streams.Stream[Array]) -> tuple[streams.Stream[Array], Array]:
    stream, bits = streams.advance(stream)
    return stream, streams.uniform(bits, jnp.result_type(float))


def _views(game: Game) -> list[View]:
    tables: Any = jax.tree.map(jnp.asarray, game)
    shared = tables.probabilities, tables.successors, tables.legal, tables.discount
    return [
        View(seat, rewards, *shared, tables.grain[seat])
        for seat, rewards in enumerate((tables.rewards, tables.column_rewards))
    ]
