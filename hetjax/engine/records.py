"""What a result records of a trial, and the tallies behind `reward`, `plays` and `regret`."""

import dataclasses
import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax.backend import NOT_FINITE, STOP, Sizes, Wanted
from hetjax.games.game import AnyGame, Move
from hetjax.learners.protocol import Offers
from hetjax.learners.seated import Seated, for_each_agent
from hetjax.numerics.arrays import Arrays, PyTree
from hetjax.numerics.cohorts import ByAgent, as_array
from hetjax.numerics.tables import Table
from hetjax.trial import State

#: These are observed in a table's parts, and added up on the host; in float32 there are two.
_IN_PARTS = {"visits": np.int64, "plays": np.int64, "reward": np.float64, STOP: np.int64}


def with_tallies(game: AnyGame, agents: ByAgent, state: State, wanted: Wanted) -> State:
    """Return a first state that carries all that is kept, and nothing else."""
    sizes = {"reward": game.agents, "plays": math.prod(game.shape)}
    tallies: dict[str, PyTree] = {
        x: Table.of(jnp.zeros(sizes[x])) for x in sizes if wanted.keeps(x)
    }
    if wanted.is_continued and wanted.patience:  # the clocks will not start at 0
        tallies["played"] = Table.of(jnp.zeros(1))
    if wanted.keeps("regret"):
        tallies["regret"] = for_each_agent(_no_regrets, game, agents, state)
    averages = state.averages if wanted.keeps("pi") or wanted.keeps_memory else None
    return dataclasses.replace(state, averages=averages, tallies=tallies)


def tally(game: AnyGame, agents: ByAgent, state: State, move: Move) -> State:
    def regretted(me: Seated, seen: Array, action: Array, regrets: Table) -> Table:
        payoffs = me.payoffs(move, seen)
        return regrets.add_everywhere(payoffs - payoffs[action])

    tallies = dict(state.tallies)
    if "reward" in tallies:
        tallies["reward"] = tallies["reward"].add_everywhere(as_array(move.rewards))
    if "played" in tallies:
        tallies["played"] = tallies["played"].add_everywhere(1.0)
    if "plays" in tallies:
        entry = move.state
        for action, count in zip(move.actions, game.shape[1:], strict=True):
            entry = entry * count + action
        tallies["plays"] = tallies["plays"].add(entry, 1.0)
    if "regret" in tallies:
        played = game.seen(move.state), move.actions, tallies["regret"]
        tallies["regret"] = for_each_agent(regretted, game, agents, state, *played)
    return dataclasses.replace(state, tallies=tallies)


def policies(me: Seated) -> Array:
    """Return what an agent would play in each state, `[s, a]`."""
    # A loop over the states uses only the operations of a stage, and so gives the same digits.
    return jax.lax.map(me.policy, jnp.arange(me.view.states, dtype=jnp.int32))


def observe(game: AnyGame, agents: ByAgent, state: State, wanted: Wanted) -> list[Array]:
    """Return the kept variables. `from_parts` finishes them."""
    by_action = {"state": game.observations, "action": max(game.shape[1:])}

    def own(name: str, me: Seated, average: Table | None) -> Array:
        if name == "v":
            return _padded(me, me.rule.estimates(me.memory).v, {"state": game.observations})
        if name == "q":
            q = me.rule.estimates(me.memory).q
            shape = game.observations, me.view.actions
            return _padded(me, None if q is None else jnp.broadcast_to(q, shape), by_action)
        if name == "pi":
            return _padded(me, None if average is None else average.values, by_action)
        if name == "policy":
            return _padded(me, policies(me), by_action)
        if name == "visits":
            return me.visits.parts
        tables = Offers(me.rule).tables
        table = tables(me.memory).get(name, (None, None))[1] if tables else None
        return _padded(me, table, wanted.tables[name])

    def variable(name: str) -> Array:
        if name == "visits" and isinstance(state.visits, Table):
            return state.visits.parts
        if name == "reward":
            return state.tallies[name].parts
        if name == "plays":
            return state.tallies[name].parts.reshape(*game.shape, -1)
        if name == "position":
            return state.position
        if name == "regret" and wanted.keeps(name):
            return _regret(game, agents, state)
        of_agent = functools.partial(own, name)
        return as_array(for_each_agent(of_agent, game, agents, state, state.averages))

    return list(map(variable, wanted.keep))


def from_parts(records: Arrays) -> Arrays:
    return records | {
        name: functools.reduce(np.add, np.moveaxis(records[name].astype(dtype), -1, 0))
        for name, dtype in _IN_PARTS.items()
        if name in records
    }


def fault(game: AnyGame, agents: ByAgent, state: State) -> Array:
    """Return what has gone wrong so far, as `Played.fault` has it."""

    def is_finite(me: Seated, average: Table | None) -> Array:
        (q, v), finite = me.rule.estimates(me.memory), jnp.array(True)
        if q is not None:  # a sum is quicker, and if it is finite then so is each entry
            is_each = (jnp.isfinite(q) | ~me.view.legal()).all()
            finite = jnp.where(jnp.isfinite(jnp.sum(q)), True, is_each)
        finite &= v is None or jnp.isfinite(v).all()
        return finite & (average is None or jnp.isfinite(average.values).all())

    is_sound = as_array(for_each_agent(is_finite, game, agents, state, state.averages)).all()
    is_sound &= state.fault < 1e-4
    if "reward" in state.tallies:
        is_sound &= jnp.isfinite(state.tallies["reward"].values).all()
    if "regret" in state.tallies:
        is_sound &= jnp.isfinite(_regret(game, agents, state)).all()
    own = jnp.where(is_sound, 0, NOT_FINITE).astype(jnp.int32)
    return own if state.game_fault is None else jnp.where(state.game_fault, state.game_fault, own)


def _no_regrets(me: Seated) -> Table:
    return Table.of(jnp.zeros(me.view.actions))


def _regret(game: AnyGame, agents: ByAgent, state: State) -> Array:
    """Return each agent's greatest regret for a legal action, `[agent]`."""

    def greatest(me: Seated, seen: Array, regrets: Table) -> Array:
        return jnp.where(me.view.legal(seen), regrets.values, -jnp.inf).max()

    seen = game.seen(state.position)
    return as_array(for_each_agent(greatest, game, agents, state, seen, state.tallies["regret"]))


def _padded(me: Seated, table: Array | None, sizes: Sizes) -> Array:
    """Return an agent's table at the result's size, with NaN for all that the agent lacks."""
    if table is None:
        return jnp.full(tuple(sizes.values()), jnp.nan, float)
    table, dimensions = jnp.asarray(table, float), list(sizes)
    masks = {"action": me.view.legal, "opponent_action": me.view.opponent_legal}
    for axis, name in enumerate(dimensions):
        if name in masks and dimensions[0] == "state":
            others = [i for i in range(1, table.ndim) if i != axis]
            table = jnp.where(jnp.expand_dims(masks[name](), others), table, jnp.nan)
    widths = [(0, size - own) for size, own in zip(sizes.values(), table.shape, strict=True)]
    return jnp.pad(table, widths, constant_values=jnp.nan) if any(x for _, x in widths) else table
