"""A user's strategies, one for each agent, as checked arrays."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from hetjax import checks
from hetjax.checks import InputError
from hetjax.games.game import AnyGame
from hetjax.numerics.arrays import Flags, Floats
from hetjax.theory.markov import NotSolvedError

Strategies: TypeAlias = Sequence[ArrayLike] | ArrayLike


def as_stacks(game: AnyGame, strategies: Any) -> tuple[list[Floats], tuple[int, ...]]:
    """Return each agent's strategies, `[n, s, a]`, and the shape `[..., s]` that they came in."""
    if "agent" in getattr(strategies, "dims", ()):  # a result's `pi`
        strategies = strategies.transpose("agent", ...).values
    given = list(strategies) if np.iterable(strategies) else []
    if len(given) != game.agents:
        found = f"has length {len(given):,}" if given else f"is {checks.brief(strategies)}"
        raise InputError(
            f"strategies {found}; give one for each agent, of which the game has {game.agents:,}."
        )
    each = [_strategy(given[seat], seat, legal) for seat, legal in enumerate(game.legal)]
    try:
        shape = np.broadcast_shapes(*{x.shape[:-1] for x in each})
    except ValueError:
        shapes = " and ".join(map(str, dict.fromkeys(x.shape for x in each)))
        raise InputError(f"strategies have shapes {shapes}; give one batch.") from None
    whole = (np.broadcast_to(x, (*shape, x.shape[-1])) for x in each)
    return [x.reshape(-1, *x.shape[-2:]) for x in whole], shape


def require_an_end(game: AnyGame, found: Floats, what: str) -> Floats:
    """Return numbers by first state, `[..., s]`. Refuse NaN in a state where play may start."""
    if len(states := np.nonzero(np.isnan(found) & (game.start > 0))[-1]):
        name = (game.labels.states or range(game.shape[0]))[states[0]]
        raise NotSolvedError(
            f"under {what}, play from state {checks.brief(name)} may never end, or takes too long "
            "to end, so its rewards have no total. Give the game a discount below 1."
        )
    return found


def _strategy(given: ArrayLike, seat: int, legal: Flags) -> Floats:
    name, (states, actions) = f"strategies[{seat}]", legal.shape
    strategy = checks.floats(name, given)
    if strategy.ndim and np.isnan(strategy[..., actions:]).all():
        strategy = strategy[..., :actions]
    if strategy.shape[-2:] not in ((states, actions), (actions,)):
        raise InputError(f"{name} has shape {np.shape(given)}; give [..., {states}, {actions}].")
    strategy = np.where(np.isnan(strategy) & ~legal, 0, strategy)
    totals = strategy.sum(-1, keepdims=True)
    is_distribution = (strategy >= -1e-7).all() and (abs(totals - 1) < 1e-5).all()
    if not is_distribution or (strategy * ~legal).any():
        raise InputError(
            f"{name} is no strategy; give the legal actions probabilities that sum to 1."
        )
    return strategy / totals
