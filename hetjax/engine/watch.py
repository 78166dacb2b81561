"""Watching the agents' likeliest actions, so that a trial stands still once they are stable."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetjax import trial
from hetjax.engine import records
from hetjax.games.game import Game
from hetjax.learners.protocol import Agents, Learner, Offers, with_clocks
from hetjax.learners.view import View
from hetjax.numerics import streams
from hetjax.numerics.arrays import PyTree
from hetjax.numerics.tables import Table
from hetjax.trial import SEATS, State


class Watch(NamedTuple):
    likeliest: tuple[Table, ...]  # for each agent, [s]
    quiet: Array  # the stages since any of them changed


def begin(game: Game, agents: Agents, state: State) -> State:
    assert state.stages is not None
    # If epsilon falls from 1 by the stage, all actions tie at stage 0, and preferences show at
    # stage 1. That is the only change that a local rule makes in states that it has not visited.
    later = dataclasses.replace(state, stages=state.stages.add_everywhere(1.0))
    tables, is_revealed = [], jnp.array(False)
    for i in SEATS:
        now = _likeliest(game, agents, state, i)
        soon = _likeliest(game, agents, later, i) if _is_watched_locally(game, agents, i) else now
        tables.append(Table.of(soon))
        is_revealed |= (now != soon).any()
    return _with(state, Watch(tuple(tables), -is_revealed.astype(jnp.int32)))


def follow(game: Game, agents: Agents, before: State, after: State, patience: int) -> State:
    """Return the state after a stage; or the one before it, if the trial had stopped."""
    watch, here, views = before.tallies["watch"], before.position, trial.views_of(game, after)
    tables, has_changed = [], jnp.array(False)
    for i, table in enumerate(watch.likeliest):
        if _is_watched_locally(game, agents, i):
            action = _likeliest_in(agents[i], after.memories[i], views[i], here)
            has_changed |= action != table[here]
            tables.append(table.set(here, action))
        else:
            actions = _likeliest(game, agents, after, i)
            has_changed |= (actions != table.values).any()
            tables.append(Table.of(actions))
    after = _with(after, Watch(tuple(tables), jnp.where(has_changed, 0, watch.quiet + 1)))
    has_stopped = watch.quiet >= patience
    return jax.tree.map(lambda old, new: _chosen(has_stopped, old, new), before, after)


def progress(state: State, patience: int) -> Array:
    """Return the stages played, and whether the trial has stopped, `[2, part]`."""
    assert state.stages is not None
    has_stopped = (state.tallies["watch"].quiet >= patience).astype(float)
    return jnp.concatenate([state.stages.parts, Table.of(has_stopped[None]).parts])


def _is_watched_locally(game: Game, agents: Agents, seat: int) -> bool:
    return game.shape[0] > 1 and Offers(agents[seat]).is_local


def _likeliest(game: Game, agents: Agents, state: State, seat: int) -> Array:
    return _argmax(records.policies(game, agents, state, seat))


def _likeliest_in(agent: Learner, memory: PyTree, view: View, state: Array) -> Array:
    if shortcut := Offers(with_clocks(agent, view, state)).likeliest:
        return jnp.asarray(shortcut(memory, view, state), jnp.int32)
    return _argmax(trial.policy(agent, memory, view, state))


def _argmax(policy: Array) -> Array:
    return jax.lax.argmax(policy, policy.ndim - 1, jnp.int32)


def _chosen(test: Array, yes: Array, no: Array) -> Array:
    if streams.is_key(yes):
        words = _chosen(test, jax.random.key_data(yes), jax.random.key_data(no))
        return jax.random.wrap_key_data(words, impl=jax.random.key_impl(yes))
    return jnp.where(test, yes, no)


def _with(state: State, watch: Watch) -> State:
    return dataclasses.replace(state, tallies={**state.tallies, "watch": watch})
