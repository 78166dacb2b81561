"""How large a game file may be. Sizes are checked before anything of that size is made."""

import math

from hetjax.checks import InputError

MOST_BYTES = 2**28
MOST_UNPACKED = 2**27  # bytes of a workbook, whose XML is slow to parse
MOST_ENTRIES = 2**24  # in any one table of a game
MOST_ROWS = 2**21  # lines of a sheet, or lists in JSON
MOST_PLAYERS = 28  # each has an axis, and some versions of NumPy allow only 32


def check_size(what: str, *shape: int) -> None:
    if math.prod(shape) > MOST_ENTRIES:
        raise InputError(
            f"{what} would have {' × '.join(f'{size:,}' for size in shape)} entries, above the "
            f"limit of {MOST_ENTRIES:,}; build so large a game in Python, with sparse_game or "
            "function_game."
        )


def check_rows(count: int) -> None:
    if count > MOST_ROWS:
        raise InputError(f"has more than the limit of {MOST_ROWS:,} lines.")


def check_json(source: str) -> None:
    check_size("the JSON", source.count(",") // 2)
    if source.count("[") + source.count("{") > MOST_ROWS:
        raise InputError(f"the JSON has more than the limit of {MOST_ROWS:,} lists.")


def check_players(count: int) -> None:
    if not 1 <= count <= MOST_PLAYERS:
        raise InputError(
            f"the game has {count:,} players, but a table of payoffs can have 1 to {MOST_PLAYERS}; "
            "for more, use network_game or function_game."
        )


def check_payoffs(*counts: int) -> None:
    """Two agents have a table each. Any other number of agents share one table."""
    check_players(len(counts))
    check_size("the payoffs", *(counts if len(counts) == 2 else (len(counts), *counts)))


def require_discount(discount: float | None) -> float:
    if discount is None:
        raise InputError(
            "the file has no discount; give one, as discount= in Python or a config, or --discount."
        )
    return discount
