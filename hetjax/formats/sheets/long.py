"""A long sheet: a row for each joint action, with each agent's payoff. Two agents may have one."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from hetjax.checks import InputError, brief
from hetjax.formats import limits
from hetjax.formats.options import Options
from hetjax.formats.sheets import cells, long_columns, win_rates
from hetjax.formats.sheets.long_columns import Columns
from hetjax.formats.sheets.reading import Fit, Reading, Strength
from hetjax.formats.sheets.sheet import Row, Sheet
from hetjax.games.build import matrix_game
from hetjax.games.from_tables import normal_form_game

_MOST_COLUMNS = 24  # unless there are rows enough for so many agents
# A matrix with this many rows does not list a grid by chance.
_BEYOND_CHANCE = 9


class _Split(NamedTuple):
    names: list[str]  # of the columns; each is empty if there is no header
    body: list[Row]
    has_header: bool


class _Actions:
    """The actions in one column: numbers in their order, or names as they first appear."""

    def __init__(self, texts: list[str]) -> None:
        values = {x: cells.read_by_own_mark(x) for x in dict.fromkeys(texts)}
        self.values = sorted({x for x in values.values() if x is not None})
        self.are_numbers = None not in values.values()
        self.are_names = not any(map(cells.is_value_or_pair, values))
        self.labels = list(values)
        numbers = {text: i for i, text in enumerate(values)}
        if self.are_numbers:
            ranks: dict[float | None, int] = {x: i for i, x in enumerate(self.values)}
            numbers = {text: ranks[value] for text, value in values.items()}
            spellings = {rank: text for text, rank in numbers.items()}
            self.labels = [spellings[i] for i in range(len(ranks))]
        self.numbers = [numbers[text] for text in texts]

    @property
    def are_counted(self) -> bool:
        return self.are_names or cells.counts_up(list(map(cells.spelt, self.values)))


class _Listing:
    """One way to read a sheet: its rows below the header, and the meaning of its columns."""

    def __init__(self, split: _Split, columns: Columns) -> None:
        self.names, body, self.has_header = split
        self.body, self.columns = body, columns
        self.actions = [_Actions([row.cells[i] for row in body]) for i in columns.actions]
        self.agents, self.shape = len(self.actions), [len(own.labels) for own in self.actions]
        self.plays = list(zip(*(own.numbers for own in self.actions), strict=True))
        self.distinct = len(set(self.plays))
        self.is_grid = len(body) == self.distinct == math.prod(self.shape) and min(self.shape) > 1
        self.noun = "pair of actions" if self.agents == 2 else "joint action"

    @property
    def has_same_players(self) -> bool:
        return self.agents == 2 and {*self.actions[0].labels} == {*self.actions[1].labels}

    @property
    def lacks_only_self_play(self) -> bool:
        return (
            self.has_same_players
            and self.distinct == math.prod(self.shape) - self.shape[0]
            and all(len({row.cells[i] for i in self.columns.actions}) == 2 for row in self.body)
        )

    @property
    def has_most_plays(self) -> bool:
        """Most joint actions have a row, or several rows."""
        has_most = self.distinct >= 0.75 * math.prod(self.shape) or self.lacks_only_self_play
        return has_most and self.distinct > 1

    @functools.cached_property
    def payoffs_resemble_actions(self) -> bool:
        """True of a matrix of a few small integers, whose columns may list a grid by chance."""
        labels = {label for own in self.actions for label in own.labels}
        return all(row.cells[i] in labels for row in self.body for i in self.columns.payoffs)


def fit(sheet: Sheet, options: Options) -> Fit | None:
    splits = _splits(sheet, options)
    listing = _best(splits, options)
    strength = _strength(listing) if listing else None
    if not listing or not (listing.is_grid or strength is Strength.SURE):
        for split in splits:
            long_columns.refuse_lost_column(split.names, split.body)
    if not strength and any(long_columns.are_long(split.names) for split in splits):
        strength = Strength.FAINT
    if not strength:
        return None
    noun = listing.noun if listing else "joint action"
    return Fit(strength, f"each row is a {noun} and what it pays", "each row is an action")


def read(sheet: Sheet, options: Options) -> Reading:
    if not (listing := _best(_splits(sheet, options), options)):
        raise InputError(
            "has no row for each joint action; give every row each agent's action, and then each "
            "agent's payoff. A zero-sum game of two agents needs only agent 1's payoff."
        )
    body, columns = listing.body, listing.columns
    limits.check_payoffs(*listing.shape)
    _refuse_repeats(listing)
    actions = [own.labels for own in listing.actions]
    sheet = sheet.with_decimal_of(row.cells[i] for row in body for i in columns.payoffs)
    tables = np.full((len(columns.payoffs), *listing.shape), np.nan)
    for row, play in zip(body, listing.plays, strict=True):
        if not _is_blank_self_play(row, columns):
            tables[:, *play] = [sheet.value(row, i) for i in columns.payoffs]
    holes = np.isnan(tables[0])
    is_tournament = listing.has_same_players and holes.sum() == len(actions[0])
    for hole in np.flatnonzero(holes):
        missing = tuple(map(list.__getitem__, actions, np.unravel_index(hole, holes.shape)))
        if not is_tournament or missing[0] != missing[1]:
            raise InputError(f"has no row for the actions {brief(missing)}; add one.")
    if is_tournament:
        players = actions[0], actions[1]
        tables = np.array([win_rates.with_diagonal(table, players, options) for table in tables])
    acting, paid = ([listing.names[i] for i in own] for own in (columns.actions, columns.payoffs))
    tables, doubts = long_columns.judge_payoffs(acting, paid, tables)
    description = f"a row for each {listing.noun}"
    if len(tables) > 1:
        return Reading(normal_form_game(tables, actions=actions), doubts, description)
    return Reading(matrix_game(tables[0], actions=actions), doubts, description, is_one_matrix=True)


def _best(splits: list[_Split], options: Options) -> _Listing | None:
    """Return the first reading whose actions make a grid, or else the likeliest."""
    others = []
    for split in splits:
        for columns in long_columns.candidates(split.names, split.body, options):
            if not all(row.cells[i] for row in split.body for i in columns.actions):
                continue
            listing = _Listing(split, columns)
            if listing.is_grid or (columns.are_named and listing.has_most_plays):
                return listing
            # A column with one value is more often a note than a further agent.
            if listing.agents == 2 or min(listing.shape) > 1 or columns.are_named:
                others.append(listing)
    return min(others, key=lambda listing: listing.agents, default=None)


def _splits(sheet: Sheet, options: Options) -> list[_Split]:
    """Return the ways to divide a sheet into a header and a body."""
    rows, width = sheet.rows, len(sheet.rows[-1].cells)
    if not 2 <= width <= max(_MOST_COLUMNS, 2 * len(rows).bit_length() + 4):
        return []
    top = next((i for i, row in enumerate(rows) if _is_data(row, width)), len(rows))
    # A first row whose payoff is spoilt must not pass for the header.
    firsts = {row.cells[0] for row in rows[top:]} - {""}
    if top and rows[top - 1].cells[0] in firsts:
        top -= 1
    if any(len(row.cells) != width for row in rows[top:]):
        return []
    unnamed, splits = [""] * width, []
    if top and options.header is not False and _is_filled(rows[top - 1], width):
        splits = [_Split((unnamed + rows[top - 1].cells)[-width:], rows[top:], True)]
    elif top < len(rows):
        if not options.header:
            splits = [_Split(unnamed, rows[top:], False)]
        numbered = cells.counts_up(list(filter(None, rows[top].cells)), 0)
        if options.header or (numbered and options.header is None):
            splits.append(_Split(rows[top].cells, rows[top + 1 :], not numbered))
    return [split for split in splits if split.body]


def _is_filled(row: Row, width: int) -> bool:
    return sum(map(bool, row.cells)) >= min(width, 3)


def _is_data(row: Row, width: int) -> bool:
    is_self_play = any(a == b != "" for a, b in itertools.pairwise(row.cells[:3]))
    has_numbers = _is_filled(row, width) and any(map(cells.is_value, row.cells))
    is_blank_self_play = is_self_play and win_rates.is_blank(row.cells[-1])
    return len(row.cells) == width and (has_numbers or is_blank_self_play)


def _strength(listing: _Listing) -> Strength | None:
    actions, columns, count = listing.actions, listing.columns, len(listing.body)
    if all(own.are_names for own in actions):
        # One name beside all rows and several numbers is a matrix with a title at its side.
        is_side_title = listing.shape[0] == 1 and len(columns.payoffs) > 1
        return None if is_side_title and not columns.are_named else Strength.SURE
    if columns.are_named and listing.has_most_plays:
        return Strength.SURE
    are_counted = all(own.are_counted for own in actions)
    is_telling = are_counted and not listing.payoffs_resemble_actions
    if not listing.is_grid:
        if are_counted and listing.lacks_only_self_play and count == listing.distinct > 2:
            return Strength.SURE if listing.has_header and is_telling else Strength.FAINT
        if listing.agents > 2 and (columns.are_named or _covers_a_grid(listing)):
            return Strength.FAINT
        is_nearly_a_grid = listing.distinct >= 0.75 * max(math.prod(listing.shape), count)
        is_telling &= min(listing.shape) > 1 and (listing.has_header or count > 4)
        return Strength.FAINT if is_nearly_a_grid and is_telling else None
    if columns.pay_by_name or not all(own.are_numbers for own in actions):
        return Strength.SURE
    if listing.agents > 2 and listing.payoffs_resemble_actions:
        return Strength.FAINT  # a matrix whose rows count in binary lists a grid too
    if listing.has_header and (is_telling or count >= _BEYOND_CHANCE):
        return Strength.SURE
    if are_counted or count >= _BEYOND_CHANCE:
        return Strength.EVEN
    if listing.payoffs_resemble_actions:
        return None
    return Strength.EVEN if listing.has_header else Strength.FAINT


def _covers_a_grid(listing: _Listing) -> bool:
    """Tell whether half of the joint actions have rows, in numbers that are unlike the payoffs."""
    return 2 * listing.distinct >= math.prod(listing.shape) and not listing.payoffs_resemble_actions


def _refuse_repeats(listing: _Listing) -> None:
    lines: dict[tuple[int, ...], int] = {}
    for row, play in zip(listing.body, listing.plays, strict=True):
        if lines.setdefault(play, row.line) != row.line:
            raise InputError(
                f"line {row.line} repeats the actions of line {lines[play]}; keep one row for each "
                f"{listing.noun}. If the rows are repeated runs, average them. If there are more "
                f"than {listing.agents} agents, give each agent a column of payoffs."
            )


def _is_blank_self_play(row: Row, columns: Columns) -> bool:
    first, *others = (row.cells[i] for i in columns.actions)
    return others == [first] and all(win_rates.is_blank(row.cells[i]) for i in columns.payoffs)
