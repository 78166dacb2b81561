"""What fixed strategies earn: discounted, and for each stage in the long run."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from hetjax.games.game import Game
from hetjax.games.storage import stack
from hetjax.numerics.arrays import Floats
from hetjax.theory import long_run, markov
from hetjax.theory.strategies import as_batch

_ENTRIES_AT_ONCE = 2**22


class Evaluation:
    """Both agents' payoffs by first state, `[..., 2, s]`. Each is computed when first asked for."""

    def __init__(self, game: Game, x: Floats, y: Floats, batch: tuple[int, ...]) -> None:
        self._game, self._x, self._y, self._shape = game, x, y, (*batch, 2, game.shape[0])

    @functools.cached_property
    def values(self) -> Floats:
        """The expected discounted sum of rewards."""
        games, found = stack([self._game]), np.empty((len(self._x), *self._shape[-2:]))
        for part, joint, rewards in self._parts():
            for seat in (0, 1):
                found[part, seat] = markov.accumulate(games, joint, rewards[..., seat])
        return found.reshape(self._shape)

    @functools.cached_property
    def average(self) -> Floats:
        """The expected reward for each stage, in the long run."""
        found = np.empty((len(self._x), *self._shape[-2:]))
        for part, joint, rewards in self._parts():
            found[part] = long_run.averages(self._game, joint, rewards).mT
        return found.reshape(self._shape)

    def __repr__(self) -> str:
        return f"Evaluation(values and average of shape {self._shape})"

    def _parts(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield some strategies' chances of each pair, and their rewards `[n, s, agent]`."""
        game = self._game
        step = max(1, _ENTRIES_AT_ONCE // max(game.probabilities.size, game.shape[0] ** 2))
        for part in (slice(first, first + step) for first in range(0, len(self._x), step)):
            joint = self._x[part, :, :, None] * self._y[part, :, None, :]
            own = [(joint * table).sum((2, 3)) for table in (game.rewards, game.column_rewards)]
            yield part, joint, np.stack(own, -1)


def evaluate(game: Game, strategies: tuple[ArrayLike, ArrayLike]) -> Evaluation:
    """Return what two fixed strategies earn, exactly, in any game.

    Args:
        game: The game.
        strategies: `[..., s, a1]` and `[..., s, a2]`, in any form that `exploitability` takes.

    Returns:
        `.values`, discounted, and `.average`, for each stage in the long run. Each is
        `[..., 2, s]`: by agent and first state.

    >>> import hetjax as hj
    >>> earned = evaluate(hj.matrix_game([[3, -1], [-2, 1]], discount=0.5), ([1, 0], [0.5, 0.5]))
    >>> earned.values.tolist(), earned.average.tolist()
    ([[2.0], [-2.0]], [[1.0], [-1.0]])
    """
    x, y, shape = as_batch(game, strategies)
    return Evaluation(game, np.maximum(x, 0), np.maximum(y, 0), shape[:-1])
