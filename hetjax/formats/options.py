"""The options of `load_game`: checking them, applying them, and reporting those not used."""

import dataclasses
import functools
from collections.abc import Callable, Collection

from hetjax import checks
from hetjax.checks import InputError, brief
from hetjax.formats import square
from hetjax.formats.sheets.reading import Reading
from hetjax.games.game import AnyGame, Game, check_discount
from hetjax.numerics.pytrees import assign

LAYOUTS = ("matrix", "pairs", "blocks", "long", "win_rates", "states")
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


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of `load_game`, checked."""

    discount: float | None = None
    header: bool | None = None
    row_labels: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    layout: str | None = None
    diagonal: float | None = None
    sheet: str | None = None
    normalise: bool | None = None
    pool_actions: bool | None = None
    symmetric: bool | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                assign(self, **{name: _CHECKS.get(name, checks.flag)(name, value)})


def option(name: str, value: object) -> str:
    """Spell an option for a message, both as Python takes it and as the command line does."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name}={value} (or --{flag if value else f'no-{flag}'})"
    return f"{name}={value!r} (or --{flag} {value})"


def _name(example: str, name: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} is {brief(value)}; give a name such as {example!r}.")
    return value


def _layout(name: str, value: object) -> str:
    spelt = value.strip().lower().replace("-", "_") if isinstance(value, str) else value
    return checks.one_of(name, spelt, LAYOUTS)


_CHECKS: dict[str, Callable[[str, object], object]] = {
    "discount": lambda _, value: check_discount(value),
    "decimal": functools.partial(checks.one_of, options=(".", ",")),
    "encoding": functools.partial(_name, "cp1251"),
    "layout": _layout,
    "diagonal": checks.number,
    "sheet": functools.partial(_name, "Sheet1"),
}


def apply_options(reading: Reading, options: Options) -> Reading:
    game = reading.game
    if options.discount is not None:
        game = game.with_discount(options.discount)
    if reading.is_one_matrix and isinstance(game, Game):
        table = game if options.diagonal is None else square.with_self_play(game, options.diagonal)
        game = square.symmetric(table) if options.symmetric else table
    elif options.symmetric:
        whose = "both agents'" if game.agents == 2 else "every agent's"
        raise InputError(
            f"was read as {reading.description}, with {whose} payoffs; symmetric is for one "
            "matrix, so drop it."
        )
    return reading._replace(game=game)


def unused_options(reading: Reading, options: Options, by_source: Collection[str]) -> list[str]:
    """Return a doubt for each unused option, since the user expected another kind of file."""
    used = {*by_source}
    if reading.layout == options.layout:
        used.add("layout")
    if reading.layout == "states":
        used = (used | {"normalise", "pool_actions"}) - {"row_labels"}
        if options.header is False:
            used.remove("header")
    elif reading.layout and _pays_for_self_play(reading.game, options.diagonal):
        used.add("diagonal")
    return [
        f"{option(name, value)} was not used: the game was read as {reading.description}, and that "
        f"option is for {purpose}. Check the game, and drop the option."
        for name, purpose in _PURPOSES.items()
        if (value := getattr(options, name)) is not None and name not in used
    ]


def _pays_for_self_play(game: AnyGame, payoff: float | None) -> bool:
    if payoff is None or not isinstance(game, Game) or (diagonal := square.self_play(game)) is None:
        return False
    return any((x[0][diagonal] == payoff).all() for x in (game.rewards, game.column_rewards))
