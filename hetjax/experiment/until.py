"""When a trial may stop before its last stage."""

import dataclasses

from hetjax import checks
from hetjax.numerics.pytrees import assign


@dataclasses.dataclass(frozen=True)
class Stable:
    """Stop a trial once the agents' likeliest actions have not changed for `n` stages.

    The likeliest action of every state counts. If several are equally likely, the first counts.
    """

    n: int

    def __post_init__(self) -> None:
        assign(self, n=checks.whole("n", self.n, 1, 2**31 - 2))


def check_until(until: object) -> Stable | None:
    if not isinstance(until, Stable | None):
        raise checks.InputError(
            f"until is {checks.brief(until)}; give a Stable, such as Stable(1000)."
        )
    return until
