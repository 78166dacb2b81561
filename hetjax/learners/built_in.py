"""The built-in rules, by the names that configs and result files use."""

from typing import Any

from hetjax.learners.actor_critic import ActorCritic
from hetjax.learners.joint_q import JointQ
from hetjax.learners.local_q import (
    LocalQ,
    fictitious_play,
    individual_q,
    smoothed_fictitious_play,
)
from hetjax.learners.q_learning import QLearning
from hetjax.learners.stationary import Stationary

RULES: dict[str, Any] = {
    "local_q": LocalQ,
    "joint_q": JointQ,
    "actor_critic": ActorCritic,
    "q_learning": QLearning,
    "stationary": Stationary,
}

#: Named members of `LocalQ`, which take its fields.
MEMBERS: dict[str, Any] = {
    member.__name__: member for member in (fictitious_play, smoothed_fictitious_play, individual_q)
}
