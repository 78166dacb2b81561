"""What a result records of a trial, and the tallies behind `reward` and `plays`."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetjax import trial
from hetjax.backend import STOP, Sizes, Wanted
from hetjax.games.game import Game
from hetjax.learners.protocol import Agents, Estimates, Offers
from hetjax.numerics.arrays import Arrays
from hetjax.numerics.tables import Table
from hetjax.trial import SEATS, Info, State

#: These are observed in a table's parts, and added up on the host; in float32 there are two.
_IN_PARTS = {"visits": np.int64, "plays": np.int64, "reward": np.float64, STOP: np.int64}


def with_tallies(game: Game, state: State, keep: tuple[str, ...]) -> State:
    """Return a first state that carries all that is kept, and nothing else."""
    sizes = {"reward": 2, "plays": game.rewards.size}
    tallies = {name: Table.of(jnp.zeros(size)) for name, size in sizes.items() if name in keep}
    averages = state.averages if "pi" in keep else None
    return dataclasses.replace(state, averages=averages, tallies=tallies)


def tally(game: Game, state: State, info: Info) -> State:
    tallies = dict(state.tallies)
    if "reward" in tallies:
        tallies["reward"] = tallies["reward"].add_everywhere(jnp.stack(info.rewards))
    if "plays" in tallies:
        _, rows, columns = game.shape
        entry = (info.state * rows + info.actions[0]) * columns + info.actions[1]
        tallies["plays"] = tallies["plays"].add(entry, 1.0)
    return dataclasses.replace(state, tallies=tallies)


def policies(game: Game, agents: Agents, state: State, seat: int) -> Array:
    """Return what an agent would play in each state, `[s, a]`."""
    view = trial.views_of(game, state)[seat]
    policy = functools.partial(trial.policy, agents[seat], state.memories[seat], view)
    # A loop over the states uses only the operations of a stage, and so gives the same digits.
    return jax.lax.map(policy, jnp.arange(game.shape[0], dtype=state.position.dtype))


def observe(game: Game, agents: Agents, state: State, wanted: Wanted) -> list[Array]:
    """Return the kept variables. `from_parts` finishes them."""
    estimates = _estimates(agents, state)
    by_action = {"state": game.shape[0], "action": max(game.shape[1:])}

    def of_both(table: Callable[[int], Array | None], sizes: Sizes = by_action) -> Array:
        return jnp.stack([_padded(game, i, table(i), sizes) for i in SEATS])

    def named(name: str, seat: int) -> Array | None:
        tables = Offers(agents[seat]).tables
        return tables(state.memories[seat]).get(name, (None, None))[1] if tables else None

    variables: dict[str, Callable[[], Array]] = {
        "v": lambda: of_both(lambda i: estimates[i].v, {"state": game.shape[0]}),
        "q": lambda: of_both(lambda i: _per_action(estimates[i].q, game.legal[i].shape)),
        "pi": lambda: of_both(lambda i: state.averages[i].values if state.averages else None),
        "visits": lambda: state.visits.parts,
        "policy": lambda: of_both(functools.partial(policies, game, agents, state)),
        "reward": lambda: state.tallies["reward"].parts,
        "plays": lambda: state.tallies["plays"].parts.reshape(*game.shape, -1),
        "position": lambda: state.position,
    }
    for name, sizes in wanted.tables.items():
        variables[name] = functools.partial(of_both, functools.partial(named, name), sizes)
    return [variables[name]() for name in wanted.keep]


def from_parts(records: Arrays) -> Arrays:
    return records | {
        name: functools.reduce(np.add, np.moveaxis(records[name].astype(dtype), -1, 0))
        for name, dtype in _IN_PARTS.items()
        if name in records
    }


def is_sound(game: Game, agents: Agents, state: State) -> Array:
    """Tell whether every policy so far was a distribution, and every estimate is finite."""
    sound = state.fault < 1e-4
    for legal, (q, v) in zip(game.legal, _estimates(agents, state), strict=True):
        sound &= q is None or (jnp.isfinite(q) | ~legal).all()
        sound &= v is None or jnp.isfinite(v).all()
    for table in filter(None, [*(state.averages or ()), state.tallies.get("reward")]):
        sound &= jnp.isfinite(table.values).all()
    return sound


def _estimates(agents: Agents, state: State) -> list[Estimates]:
    return [agents[i].estimates(state.memories[i]) for i in SEATS]


def _per_action(q: Array | None, shape: tuple[int, ...]) -> Array | None:
    return None if q is None else jnp.broadcast_to(q, shape)


def _padded(game: Game, seat: int, table: Array | None, sizes: Sizes) -> Array:
    """Return an agent's table at the result's size, with NaN for all that the agent lacks."""
    if table is None:
        return jnp.full(tuple(sizes.values()), jnp.nan)
    table, dimensions = jnp.asarray(table, float), list(sizes)
    masks = {"action": game.legal[seat], "opponent_action": game.legal[1 - seat]}
    for axis, name in enumerate(dimensions):
        if name in masks and dimensions[0] == "state":
            others = [i for i in range(1, table.ndim) if i != axis]
            table = jnp.where(jnp.expand_dims(masks[name], others), table, jnp.nan)
    widths = [(0, size - own) for size, own in zip(sizes.values(), table.shape, strict=True)]
    return jnp.pad(table, widths, constant_values=jnp.nan) if any(x for _, x in widths) else table
