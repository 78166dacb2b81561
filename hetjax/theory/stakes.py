"""The scale of an agent's rewards, on which default tolerances rest."""

import numpy as np

from hetjax.games.game import Game
from hetjax.learners.protocol import Agents
from hetjax.learners.stationary import Stationary
from hetjax.numerics.arrays import Flags

_GAP = 100  # a penalty is over this many times the size of every ordinary reward


def reward_range(game: Game, agents: Agents, seat: int) -> float:
    """Return the range of one agent's rewards, leaving out penalties that can be avoided."""
    table = game.column_rewards if seat else game.rewards
    rewards = table[game.playable]
    sizes = np.sort(abs(rewards))[1:]  # one small reward alone is no scale
    for limit in sizes[:-1][(sizes[:-1] > 0) & (sizes[1:] > _GAP * sizes[:-1])]:
        if _can_avoid(game, agents, abs(table) > limit):
            return float(np.ptp(rewards[abs(rewards) <= limit]))
    return float(np.ptp(rewards))


def _can_avoid(game: Game, agents: Agents, is_huge: Flags) -> bool:
    """Tell whether no huge reward is paid, `[s, a1, a2]`, if each agent shuns its huge losses."""
    kept = []
    for seat, table in enumerate((game.rewards, game.column_rewards)):
        if isinstance(agent := agents[seat], Stationary):
            kept.append(game.legal[seat] & (np.asarray(agent.strategy) > 0))
        else:
            is_ruinous = (game.playable & is_huge & (table < 0)).any(2 - seat)
            kept.append(game.legal[seat] & ~is_ruinous)
    pairs = kept[0][:, :, None] & kept[1][:, None, :]
    return bool(pairs.any((1, 2)).all() and not (pairs & is_huge).any())
