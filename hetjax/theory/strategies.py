"""A user's pair of strategies, checked."""

import numpy as np
from numpy.typing import ArrayLike

from hetjax import checks
from hetjax.checks import InputError
from hetjax.games.game import Game, check_game
from hetjax.numerics.arrays import Flags, Floats


def as_batch(
    game: Game, strategies: tuple[ArrayLike, ArrayLike]
) -> tuple[Floats, Floats, tuple[int, ...]]:
    """Return both strategies, `[n, s, a]`, and the shape `[..., s]` that they came in."""
    if not hasattr(strategies, "__len__") or len(strategies) != 2:
        raise InputError(f"strategies is {checks.brief(strategies)}; give one for each agent.")
    x, y = (_strategy(strategies[i], i, check_game(game).legal[i]) for i in (0, 1))
    try:
        shape = np.broadcast_shapes(x.shape[:-1], y.shape[:-1])
    except ValueError:
        raise InputError(
            f"strategies have shapes {x.shape} and {y.shape}; give one batch."
        ) from None
    x, y = (np.broadcast_to(z, (*shape, z.shape[-1])).reshape(-1, *z.shape[-2:]) for z in (x, y))
    return x, y, shape


def _strategy(given: ArrayLike, seat: int, legal: Flags) -> Floats:
    name, (states, actions) = f"strategies[{seat}]", legal.shape
    strategy = checks.floats(name, given)
    if strategy.ndim and np.isnan(strategy[..., actions:]).all():
        strategy = strategy[..., :actions]
    if strategy.shape[-2:] not in ((states, actions), (actions,)):
        raise InputError(f"{name} has shape {np.shape(given)}; give [..., {states}, {actions}].")
    strategy = np.where(np.isnan(strategy) & ~legal, 0, strategy)
    totals = strategy.sum(-1, keepdims=True)
    if (
        not ((strategy >= -1e-7).all() and (abs(totals - 1) < 1e-5).all())
        or (strategy * ~legal).any()
    ):
        raise InputError(
            f"{name} is no strategy; give the legal actions probabilities that sum to 1."
        )
    return strategy / totals
