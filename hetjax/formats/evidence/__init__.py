"""Signs that a game was misread.

Nearly any numbers can be a payoff matrix, so a reading that succeeds may still be wrong.
Each file looks for one kind of pattern, and returns a sentence about it or None.
"""

import numpy as np

from hetjax.formats.evidence import listings, summaries, tournaments
from hetjax.formats.options import Options, option
from hetjax.formats.sheets.reading import Reading
from hetjax.games.game import Game


@np.errstate(all="ignore")
def against(reading: Reading, options: Options) -> list[str]:
    """Return a doubt about a matrix game, if its numbers raise one."""
    # A reading with a doubt already gets a warning, and a second warning would only confuse.
    if reading.layout in ("", "states") or options.layout == "matrix" or reading.doubts:
        return []
    if not isinstance(reading.game, Game):
        return []
    table, (rows, columns) = reading.game.rewards[0], reading.game.labels.actions or ((), ())
    actions = rows, columns
    found = None
    if reading.is_one_matrix and reading.layout != "long" and not options.layout:
        found = listings.find(table, actions, is_settled=options.row_labels is not None)
    if reading.is_one_matrix and options.diagonal is None:
        found = found or tournaments.find(table, actions)
    found = found or summaries.find(table, actions)
    if found and reading.layout == "matrix":
        found += f" If every number is a payoff as it stands, give {option('layout', 'matrix')}."
    return [found] if found else []
