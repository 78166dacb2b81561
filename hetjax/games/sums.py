"""Whether the two agents' rewards always have the same sum."""

import numpy as np

from hetjax.games.game import AnyGame, Game
from hetjax.numerics import precision
from hetjax.numerics.arrays import Floats

_MOST_LISTED = 6


@np.errstate(over="ignore", invalid="ignore")
def constant_sum(game: Game) -> float | None:
    """Return the sum of the agents' rewards, or None if it varies by more than their rounding."""
    rewards = np.stack([game.rewards[game.playable], game.column_rewards[game.playable]])
    sums, slack = rewards.sum(0), (precision.FULL * abs(rewards)).sum(0)
    surest = sums[slack.argmin()]
    if (abs(sums - surest) <= slack).all():
        return float(surest)
    # Most general-sum games end here: no rounding that we recognise explains a spread this large.
    if np.median(abs(sums - surest)) > 0.02 * np.median(abs(rewards)):
        return None
    reach = precision.rounding(rewards).sum(0) + slack
    low, high = (sums - reach).max(), (sums + reach).min()
    return _roundest(low, high, float(np.median(sums))) if -np.inf < low <= high < np.inf else None


def misses(game: Game, constant: float) -> Floats:
    """Return how far each pair of rewards is from a constant sum, `[s, a1, a2]`."""
    return abs(np.where(game.playable, game.rewards + game.column_rewards - constant, 0))


def describe(game: AnyGame) -> str:
    """Say in a few words how large a game is, and whether a two-agent table is zero-sum."""
    states, *counts = game.shape
    actions = " × ".join(f"{count:,}" for count in counts) + " actions"
    if len(counts) > _MOST_LISTED:
        extremes = sorted({min(counts), max(counts)})
        actions = " to ".join(f"{count:,}" for count in extremes) + " actions each"
    parts = [] if len(counts) == 2 else [f"{len(counts):,} agents" if counts[1:] else "1 agent"]
    if states > 1:
        parts.append(f"{states:,} states")
    size = ", ".join([*parts, actions])
    if not isinstance(game, Game):
        return size
    if (constant := constant_sum(game)) is None:
        return f"{size}, general-sum"
    kind = f"constant-sum ({constant:g})" if constant else "zero-sum"
    is_rounded = (misses(game, constant) > 100 * precision.FULL * abs(constant)).any()
    return f"{size}, {kind} but for rounding" if is_rounded else f"{size}, {kind}"


def _roundest(low: float, high: float, usual: float) -> float:
    """Return a round number from `low` to `high`: 0, or else `usual` with the fewest digits."""
    usual = np.clip(usual, low, high)
    shortened = (float(f"{usual:.{digits}e}") for digits in range(17))
    return next(x for x in (0.0, *shortened) if low <= x <= high)
