"""Watching the agents' likeliest actions, so that a trial stands still once they are stable."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetjax.engine import records
from hetjax.games.game import AnyGame
from hetjax.learners.protocol import Offers
from hetjax.learners.seated import Seated, for_each_agent
from hetjax.numerics.cohorts import ByAgent, as_array, unzip
from hetjax.numerics.tables import Table
from hetjax.trial import State


class Watch(NamedTuple):
    likeliest: ByAgent  # a table [s] for each agent
    quiet: Array  # the stages since any of them changed


def begin(game: AnyGame, agents: ByAgent, state: State) -> State:
    def first(me: Seated) -> tuple[Table, Array]:
        assert me.stages is not None
        # If epsilon falls from 1 by the stage, all actions tie at stage 0, and preferences show at
        # stage 1. That is the only change that a local rule makes in states it has not visited.
        later = dataclasses.replace(me, stages=me.stages.add_everywhere(1.0))
        now = _likeliest(me)
        soon = _likeliest(later) if _is_watched_locally(me) else now
        return Table.of(soon), (now != soon).any()

    tables, is_revealed = unzip(for_each_agent(first, game, agents, state))
    return _with(state, Watch(tables, -as_array(is_revealed).any().astype(jnp.int32)))


def begin_again(game: AnyGame, agents: ByAgent, state: State) -> State:
    """Watch memories that were handed over. Any count of quiet stages was handed over too."""
    anew = begin(game, agents, state).tallies["watch"]
    return _with(state, anew._replace(quiet=state.tallies["watch"].quiet))


def follow(game: AnyGame, agents: ByAgent, before: State, after: State) -> State:
    """Return the state after a stage, with its watch brought up to date."""

    def look(me: Seated, here: Array, table: Table) -> tuple[Table, Array]:
        if _is_watched_locally(me):
            action = _likeliest_in(me, here)
            return table.set(here, action), action != table[here]
        actions = _likeliest(me)
        return Table.of(actions), (actions != table.values).any()

    watch, seen = before.tallies["watch"], game.seen(before.position)
    tables, has_changed = unzip(for_each_agent(look, game, agents, after, seen, watch.likeliest))
    return _with(after, Watch(tables, jnp.where(as_array(has_changed).any(), 0, watch.quiet + 1)))


def has_stopped(state: State, patience: int) -> Array:
    return state.tallies["watch"].quiet >= patience


def progress(state: State, patience: int) -> Array:
    """Return the stages played, and whether the trial has stopped, `[2, part]`."""
    played, flag = state.tallies.get("played", state.stages), has_stopped(state, patience)
    assert isinstance(played, Table)
    return jnp.concatenate([played.parts, Table.of(flag[None].astype(float)).parts])


def _is_watched_locally(me: Seated) -> bool:
    return me.view.states > 1 and Offers(me.rule).is_local


def _likeliest(me: Seated) -> Array:
    return _argmax(records.policies(me))


def _likeliest_in(me: Seated, seen: Array) -> Array:
    if shortcut := Offers(me.clocked(seen)).likeliest:
        return jnp.asarray(shortcut(me.memory, me.view, seen), jnp.int32)
    return _argmax(me.policy(seen))


def _argmax(policy: Array) -> Array:
    return jax.lax.argmax(policy, policy.ndim - 1, jnp.int32)


def _with(state: State, watch: Watch) -> State:
    return dataclasses.replace(state, tallies={**state.tallies, "watch": watch})
