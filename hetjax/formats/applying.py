"""Applying the options that change a game once it is read, and reporting those that had no use."""

from collections.abc import Collection

from hetjax.checks import InputError
from hetjax.formats import square
from hetjax.formats.options import Options, option
from hetjax.formats.sheets.reading import Reading

#: What each option is for, to tell the user who gave it for something else.
_PURPOSES = {
    "header": "a table of text or cells that may have no header",
    "row_labels": "a table of text or cells that may have row labels",
    "decimal": "a table of text or cells",
    "encoding": "a text file",
    "layout": "a table that can have that layout",
    "diagonal": "a square table whose diagonal is empty or 0, or whose opposite cells add up alike",
    "sheet": "a workbook",
    "normalise": "an sgamesolver table",
    "pool_actions": "an sgamesolver table",
}


def finish(reading: Reading, options: Options) -> Reading:
    game = reading.game
    if options.discount is not None:
        game = game.with_discount(options.discount)
    if options.diagonal is not None and reading.is_one_matrix:
        game = square.with_self_play(game, options.diagonal)
    if options.symmetric:
        if not reading.is_one_matrix:
            raise InputError(
                f"was read as {reading.layout}, with both agents' payoffs; symmetric is for one "
                "matrix, so drop it."
            )
        game = square.symmetric(game)
    return reading._replace(game=game)


def unused(reading: Reading, options: Options, used_by_source: Collection[str]) -> list[str]:
    """Return a doubt for each option that had no say. Its user expected another kind of file."""
    used = {*used_by_source}
    if reading.kind == options.layout:
        used.add("layout")
    if reading.kind == "states":
        used = (used | {"normalise", "pool_actions"}) - {"row_labels"}
        if options.header is False:
            used.remove("header")
    elif reading.kind and _pays_for_self_play(reading, options.diagonal):
        used.add("diagonal")
    return [
        f"{option(name, value)} was not used: the game was read as {reading.layout}, and that "
        f"option is for {purpose}. Check the game, and drop the option."
        for name, purpose in _PURPOSES.items()
        if (value := getattr(options, name)) is not None and name not in used
    ]


def _pays_for_self_play(reading: Reading, payoff: float | None) -> bool:
    game = reading.game
    if payoff is None or (diagonal := square.self_play(game)) is None:
        return False
    return any(
        (table[0][diagonal] == payoff).all() for table in (game.rewards, game.column_rewards)
    )
