"""The built-in rules, by the names that configs and result files use."""

from typing import Any

from hetjax.learners._local_q import (
    LocalQ,
    fictitious_play,
    individual_q,
    smoothed_fictitious_play,
)
from hetjax.learners._stationary import Stationary

RULES: dict[str, Any] = {"local_q": LocalQ, "stationary": Stationary}

#: Named members of `LocalQ`, which take its fields.
MEMBERS: dict[str, Any] = {
    member.__name__: member for member in (fictitious_play, smoothed_fictitious_play, individual_q)
}
