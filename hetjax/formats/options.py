"""What a user may say about a game file, where the file itself leaves it open."""

import dataclasses
import functools
from collections.abc import Callable

from hetjax import checks
from hetjax.checks import InputError, brief
from hetjax.games.game import check_discount
from hetjax.numerics.pytrees import assign

LAYOUTS = ("matrix", "pairs", "blocks", "long", "win_rates", "states")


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
