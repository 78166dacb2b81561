"""What fixed strategies earn: discounted, and per stage in the long run."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from hetjax import checks
from hetjax.checks import InputError
from hetjax.games.game import Game, check_game
from hetjax.games.storage import stack
from hetjax.numerics.arrays import Flags, Floats
from hetjax.theory import long_run, markov

_ENTRIES_AT_ONCE = 2**22


class Evaluation:
    """Both agents' payoffs by first state, `[..., 2, s]`. Each is computed when first asked for."""

    def __init__(self, game: Game, x: Floats, y: Floats, shape: tuple[int, ...]) -> None:
        self._game, self._x, self._y, self._shape = game, x, y, (*shape, 2, game.shape[0])

    @functools.cached_property
    def values(self) -> Floats:
        """The expected discounted sum of rewards."""
        games, found = stack([self._game]), np.empty((len(self._x), *self._shape[-2:]))
        for some, joint, rewards in self._slices():
            for seat in (0, 1):
                found[some, seat] = markov.accumulate(games, joint, rewards[..., seat])
        return found.reshape(self._shape)

    @functools.cached_property
    def average(self) -> Floats:
        """The expected reward per stage, in the long run."""
        found = np.empty((len(self._x), *self._shape[-2:]))
        for some, joint, rewards in self._slices():
            found[some] = long_run.averages(self._game, joint, rewards).mT
        return found.reshape(self._shape)

    def __repr__(self) -> str:
        return f"Evaluation(values and average of shape {self._shape})"

    def _slices(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield a slice of the strategies, its chances `[n, s, a1, a2]` and its rewards."""
        game = self._game
        size = max(game.probabilities.size, game.shape[0] ** 2)
        for some in markov.slices(len(self._x), _ENTRIES_AT_ONCE // size):
            joint = self._x[some, :, :, None] * self._y[some, :, None, :]
            own = [(joint * table).sum((2, 3)) for table in (game.rewards, game.column_rewards)]
            yield some, joint, np.stack(own, -1)  # rewards are [n, s, agent]


def evaluate(game: Game, strategies: tuple[ArrayLike, ArrayLike]) -> Evaluation:
    """Return what two fixed strategies earn, exactly, in any game.

    Args:
        game: The game.
        strategies: `[..., s, a1]` and `[..., s, a2]`, in any form that `exploitability` takes.

    Returns:
        `.values` is the discounted sum of rewards, and `.average` is the reward per stage in the
        long run. Each is `[..., 2, s]`, by agent and first state.

    >>> import hetjax as hj
    >>> earned = evaluate(hj.matrix_game([[3, -1], [-2, 1]], discount=0.5), ([1, 0], [0.5, 0.5]))
    >>> earned.values.tolist(), earned.average.tolist()
    ([[2.0], [-2.0]], [[1.0], [-1.0]])
    """
    x, y, shape = as_stacks(game, strategies)
    return Evaluation(game, np.maximum(x, 0), np.maximum(y, 0), shape[:-1])


def as_stacks(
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
    is_distribution = (strategy >= -1e-7).all() and (abs(totals - 1) < 1e-5).all()
    if not is_distribution or (strategy * ~legal).any():
        raise InputError(
            f"{name} is no strategy; give the legal actions probabilities that sum to 1."
        )
    return strategy / totals
