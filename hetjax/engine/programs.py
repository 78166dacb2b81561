"""The compiled programs, which start many runs and advance them from record to record.

A run is one trial of one setting. Between calls every array has the runs on its first axis.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import ClosedJaxpr

from hetjax.engine import lanes, trial, xla
from hetjax.engine.trial import State
from hetjax.games._game import Game
from hetjax.learners._protocol import Agents
from hetjax.numerics import streams

#: The CPU reads a game and the agents' tables by "selects" if they are small, and by "slices" if
#: they are large; "mixed" slices only the game. "wide" is one plain `vmap`, for accelerators.
Layout = Literal["selects", "mixed", "slices", "wide"]
Records = dict[str, Array]


class Runs(NamedTuple):
    """What tells runs apart; each leaf has them on its first axis."""

    game: Any  # which of the stacked games
    discount: Any
    agents: Agents
    trial: Any


def start(keep: tuple[str, ...], games: Game, runs: Runs, seed: Array) -> State:
    def start_one(run: Runs) -> State:
        return first_state(_game_of(games, run), run.agents, seed, run.trial, keep)

    return jax.vmap(start_one)(runs)


def first_state(
    game: Game, agents: Agents, seed: Array, number: Array, keep: tuple[str, ...]
) -> State:
    state = trial.init(game, agents, streams.trial_key(seed, number))
    return state if "pi" in keep else dataclasses.replace(state, averages=None)


def trace_step(game: Game, agents: Agents, state: State) -> ClosedJaxpr:
    return jax.make_jaxpr(lambda *parts: trial.step(*parts)[0])(game, agents, state)


def advance_wide(stages: int, games: Game, runs: Runs, state: State) -> State:
    """Play a fixed number of stages, so that an accelerator never asks the host when to stop."""

    def advance_one(run: Runs, state: State) -> State:
        game = _game_of(games, run)
        return lax.scan(
            lambda now, _: (trial.step(game, run.agents, now)[0], None), state, length=stages
        )[0]

    return jax.vmap(advance_one)(runs, state)


def observe(keep: tuple[str, ...], games: Game, runs: Runs, state: State) -> Records:
    return _each_run(functools.partial(trial.observe, keep=keep), games, runs, state)


def are_sound(games: Game, runs: Runs, state: State) -> Array:
    return _each_run(trial.is_sound, games, runs, state)


def advance_blocks(
    layout: Layout,
    keep: tuple[str, ...],
    games: Game,
    runs: Runs,
    state: State,
    active: Array,
    spans: Array,
) -> tuple[State, Records, Array]:
    """Take each block of runs in turn through all of `spans`, while its tables are in the cache.

    Args:
        active: `[1]`: how many runs are real. The rest pad the arrays to their compiled size.
        spans: `[slot]`: how many stages to play before each record, padded with -1.

    Returns:
        The new state, the records `[run, slot, ...]`, and which runs are still sound.
    """
    width = lanes.LANES
    records = {
        name: jnp.zeros((blank.shape[0], len(spans), *blank.shape[1:]), blank.dtype)
        for name, blank in jax.eval_shape(
            functools.partial(observe, keep), games, runs, state
        ).items()
    }

    def advance_block(number: Array, carry: tuple[State, Records]) -> tuple[State, Records]:
        first = number * width
        own_runs, own_state = jax.tree.map(
            lambda x: lax.dynamic_slice_in_dim(x, first, width), (runs, carry[0])
        )
        play = _player(layout, games, own_runs, jnp.minimum(active[0] - first, width))

        def advance_span(slot: Array, carry: tuple[State, Records]) -> tuple[State, Records]:
            now = play(carry[0], spans[slot])
            seen = jax.tree.map(lambda x: x[:, None], observe(keep, games, own_runs, now))
            return now, _place(carry[1], seen, first, slot)

        used = (spans >= 0).sum(dtype=jnp.int32)
        own_state, records = lax.fori_loop(jnp.int32(0), used, advance_span, (own_state, carry[1]))
        return _place(carry[0], own_state, first), records

    blocks = (active[0] + width - 1) // width
    state, records = lax.fori_loop(jnp.int32(0), blocks, advance_block, (state, records))
    return state, records, are_sound(games, runs, state)


def _player(
    layout: Layout, games: Game, runs: Runs, busy: Array
) -> Callable[[State, Array], State]:
    """Return the function that plays any number of stages of one block, as a single kernel."""

    def of_game(tables: Array) -> lanes.Value:
        shared = lanes.Large(tables, runs.game.astype(jnp.uint32))
        return lanes.lanes_last(shared) if layout == "selects" or tables.ndim == 1 else shared

    def of_run(value: lanes.Value) -> lanes.Value:
        first = lanes.lanes_first(value)
        per_state = first.shape[1:2] == games.shape[:1]
        return lanes.Large(first) if layout == "slices" and per_state else lanes.lanes_last(value)

    def enter(tree: Any) -> list[lanes.Value]:
        return [of_run(lanes.Large(leaf)) for leaf in jax.tree.leaves(tree)]

    game = dataclasses.replace(jax.tree.map(of_game, games), discount=runs.discount)
    fixed = jax.tree.leaves(game, lambda node: isinstance(node, lanes.Large)) + enter(runs.agents)

    def play(state: State, stages: Array) -> State:
        run, one_state = jax.tree.map(lambda x: x[0], (runs, state))
        program = trace_step(_game_of(games, run), run.agents, one_state)

        def loop(fixed: list[Any], now: list[Any], stages: Array, busy: Array) -> list[Any]:
            def stage(_: Array, now: list[Any]) -> list[Any]:
                return [of_run(value) for value in lanes.replay(program, fixed + now, busy)]

            return lax.fori_loop(jnp.int32(0), stages, stage, now)

        values = xla.as_one_kernel(loop)(fixed, enter(state), stages, busy.astype(jnp.uint32))
        return jax.tree.unflatten(jax.tree.structure(state), map(lanes.lanes_first, values))

    return play


def _game_of(games: Game, run: Runs) -> Game:
    # A lone game is shared by all runs; indexing it by a traced number would copy it for each.
    which = 0 if len(games.rewards) == 1 else run.game
    return dataclasses.replace(jax.tree.map(lambda x: x[which], games), discount=run.discount)


def _each_run(function: Callable[..., Any], games: Game, runs: Runs, state: State) -> Any:
    return jax.vmap(lambda run, now: function(_game_of(games, run), run.agents, now))(runs, state)


def _place(wholes: Any, parts: Any, *corner: Array) -> Any:
    def place(whole: Array, part: Array) -> Array:
        zeros = [jnp.int32(0)] * (whole.ndim - len(corner))
        return lax.dynamic_update_slice(whole, part, (*corner, *zeros))

    return jax.tree.map(place, wholes, parts)
