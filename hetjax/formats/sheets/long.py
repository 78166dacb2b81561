"""A long sheet: a row for each pair of actions, with one or both payoffs."""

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

_MOST_COLUMNS = 24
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
        self.numbers = np.array([numbers[text] for text in texts])

    @property
    def are_counted(self) -> bool:
        return self.are_names or cells.counts_up(list(map(cells.spelt, self.values)))


class _Listing:
    """One way to read a sheet: its rows below the header, and the meaning of its columns."""

    def __init__(self, split: _Split, columns: Columns) -> None:
        self.names, body, self.has_header = split
        self.body, self.columns = body, columns
        first, second = (_Actions([row.cells[i] for row in body]) for i in columns.actions)
        self.actions, self.shape = (first, second), (len(first.labels), len(second.labels))
        self.positions = first.numbers * self.shape[1] + second.numbers
        self.distinct = len(np.unique(self.positions))
        self.is_grid = len(body) == self.distinct == math.prod(self.shape) and min(self.shape) > 1

    @property
    def lacks_only_self_play(self) -> bool:
        first, second = self.actions
        return (
            {*first.labels} == {*second.labels}
            and self.distinct == math.prod(self.shape) - self.shape[0]
            and all(len({row.cells[i] for i in self.columns.actions}) == 2 for row in self.body)
        )

    @property
    def has_most_pairs(self) -> bool:
        """Most pairs of actions have a row, or several rows."""
        has_most = self.distinct >= 0.75 * math.prod(self.shape) or self.lacks_only_self_play
        return has_most and self.distinct > 1

    @functools.cached_property
    def payoffs_resemble_actions(self) -> bool:
        """True of a matrix of a few small integers, whose columns may list a grid by chance."""
        labels = {*self.actions[0].labels, *self.actions[1].labels}
        return all(row.cells[i] in labels for row in self.body for i in self.columns.payoffs)


def fit(sheet: Sheet, options: Options) -> Fit | None:
    splits = _splits(sheet, options)
    listing = _best(splits, options)
    strength = _strength(listing) if listing else None
    if not strength and any(long_columns.are_long(split.names) for split in splits):
        strength = Strength.FAINT
    if not strength:
        return None
    return Fit(strength, "each row is a pair of actions and what it pays", "each row is an action")


def read(sheet: Sheet, options: Options) -> Reading:
    if not (listing := _best(_splits(sheet, options), options)):
        raise InputError(
            "has no row for each pair of actions; give every row both actions, and then one or "
            "both payoffs."
        )
    body, payoffs = listing.body, listing.columns.payoffs
    limits.check_size("the payoffs", *listing.shape)
    _refuse_repeats(listing)
    actions = listing.actions[0].labels, listing.actions[1].labels
    sheet = sheet.with_decimal_of(row.cells[i] for row in body for i in payoffs)
    tables = np.full((len(payoffs), *listing.shape), np.nan)
    for row, position in zip(body, listing.positions.tolist(), strict=True):
        if not _is_blank_self_play(row, listing.columns):
            tables[:, *divmod(position, listing.shape[1])] = [sheet.value(row, i) for i in payoffs]
    missing = ((actions[0][a], actions[1][b]) for a, b in np.argwhere(np.isnan(tables[0])))
    is_tournament = {*actions[0]} == {*actions[1]} and np.isnan(tables[0]).sum() == len(actions[0])
    if pair := next((x for x in missing if x[0] != x[1] or not is_tournament), None):
        raise InputError(f"has no row for the actions {brief(pair)}; add one.")
    if is_tournament:
        tables = np.array([win_rates.with_diagonal(table, actions, options) for table in tables])
    tables, doubts = long_columns.judge_payoffs([listing.names[i] for i in payoffs], tables)
    game = matrix_game(*tables, actions=actions)
    return Reading(game, doubts, "a row for each pair of actions", is_one_matrix=len(tables) == 1)


def _best(splits: list[_Split], options: Options) -> _Listing | None:
    """Return the first reading whose actions make a grid, or else the likeliest."""
    likeliest = None
    for split in splits:
        long_columns.check_players(split.names, split.body)
        for columns in long_columns.candidates(split.names, split.body, options):
            if not all(row.cells[i] for row in split.body for i in columns.actions):
                continue
            listing = _Listing(split, columns)
            if listing.is_grid or (columns.are_named and listing.has_most_pairs):
                return listing
            likeliest = likeliest or listing
    return likeliest


def _splits(sheet: Sheet, options: Options) -> list[_Split]:
    """Return the ways to divide a sheet into a header and a body."""
    rows, width = sheet.rows, len(sheet.rows[-1].cells)
    if not 2 <= width <= _MOST_COLUMNS:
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
    first, second = listing.actions
    columns, count = listing.columns, len(listing.body)
    if first.are_names and second.are_names:
        # One name beside all rows and several numbers is a matrix with a title at its side.
        is_side_title = listing.shape[0] == 1 and len(columns.payoffs) > 1
        return None if is_side_title and not columns.are_named else Strength.SURE
    if columns.are_named and listing.has_most_pairs:
        return Strength.SURE
    are_counted = first.are_counted and second.are_counted
    is_telling = are_counted and not listing.payoffs_resemble_actions
    if not listing.is_grid:
        if are_counted and listing.lacks_only_self_play and count == listing.distinct > 2:
            return Strength.SURE if listing.has_header and is_telling else Strength.FAINT
        is_nearly_a_grid = listing.distinct >= 0.75 * max(math.prod(listing.shape), count)
        is_telling &= min(listing.shape) > 1 and (listing.has_header or count > 4)
        return Strength.FAINT if is_nearly_a_grid and is_telling else None
    if columns.pay_by_name or not (first.are_numbers and second.are_numbers):
        return Strength.SURE
    if listing.has_header and (is_telling or count >= _BEYOND_CHANCE):
        return Strength.SURE
    if are_counted or count >= _BEYOND_CHANCE:
        return Strength.EVEN
    if listing.payoffs_resemble_actions:
        return None
    return Strength.EVEN if listing.has_header else Strength.FAINT


def _refuse_repeats(listing: _Listing) -> None:
    lines: dict[int, int] = {}
    for row, position in zip(listing.body, listing.positions.tolist(), strict=True):
        if lines.setdefault(position, row.line) != row.line:
            raise InputError(
                f"line {row.line} repeats the actions of line {lines[position]}; keep one row for "
                "each pair of the two agents' actions. If the rows are repeated runs, average them."
            )


def _is_blank_self_play(row: Row, columns: Columns) -> bool:
    first, second = (row.cells[i] for i in columns.actions)
    return first == second and all(win_rates.is_blank(row.cells[i]) for i in columns.payoffs)
