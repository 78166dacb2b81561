"""Long waits, with reminders that tell the user what is awaited."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence

_LOG = logging.getLogger("hetjax")

QUIET_SECONDS = 2.0
_GROWTH = 10  # of the time waited, from one reminder to the next
_LONGEST_BLOCK = 1.0  # Windows hears Ctrl-C only between calls
_MOST_NAMED = 4


def patiently(
    what: Callable[[], str], most_seconds: float = math.inf, hint: str = ""
) -> Iterator[float]:
    """Yield how long the caller may block, again and again, until `most_seconds` have passed."""
    began, reminder = time.monotonic(), QUIET_SECONDS
    while (waited := time.monotonic() - began) < most_seconds:
        if waited >= reminder:
            limit = f" of at most {most_seconds:,.0f}" if math.isfinite(most_seconds) else ""
            _LOG.warning(f"Waiting for {what()}: {waited:,.0f} s{limit}. {hint}".strip())
            reminder *= _GROWTH
        yield min(_LONGEST_BLOCK, most_seconds - waited)


def processes(ranks: Sequence[int]) -> str:
    noun = "processes" if len(ranks) > 1 else "process"
    more = f" and {len(ranks) - _MOST_NAMED:,} more" if len(ranks) > _MOST_NAMED else ""
    return f"{noun} {', '.join(map(str, ranks[:_MOST_NAMED]))}{more}"
