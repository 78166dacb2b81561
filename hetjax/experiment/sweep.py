"""From a sweep to its grid, in one pass.

1. Scenarios swap what a number cannot set: a whole agent, a schedule, an optimiser or a word.
   Each combination of scenarios then gives one variant of the agents. Usually there is only one.
2. In each variant, every other key resolves to places, and each place gets a column of values.
"""

import collections
import contextlib
import dataclasses
import itertools
import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hetjax.checks import InputError, brief
from hetjax.experiment.axes import Axis, Change, Sweep, read_axes
from hetjax.experiment.grid import Column, Grid, Swapped, Variant
from hetjax.experiment.places import GAME, Place, Places, Value
from hetjax.games.game import AnyGame
from hetjax.games.storage import structure_of
from hetjax.learners.actor_critic import ActorCritic, is_transformation
from hetjax.learners.protocol import Agents, Learner, Offers, check_agent
from hetjax.numerics.uniform import Uniform

_MOST_CELLS, _MOST_VARIANTS = 2**30, 10_000

#: For each axis, some of its positions.
_Extent = dict[str, range]
#: For each place, its values and the axis along which they lie.
_Values = dict[Place, tuple[list[Any], str | None]]


class _Draft(NamedTuple):
    """A variant whose swaps are done, and whose numbers are still to be set."""

    places: Places
    extent: _Extent  # the cells that it covers
    changes: list[Change]
    scenarios: tuple[int, ...] = ()  # their positions, if the sweep swaps anything

    def covers(self, change: Change) -> bool:
        return change.positions.start in self.extent[change.axis]


def make_grid(
    game: AnyGame, agents: Agents, sweep: Sweep | None = None, stored: Swapped | None = None
) -> Grid:
    """Check a sweep, and return its grid. To reopen a result, give its swaps as `stored`."""
    axes, base = read_axes(sweep), Places(game, agents, is_stored=stored is not None)
    whole = {axis.name: range(len(axis.given)) for axis in axes}
    if (size := math.prod(map(len, whole.values()))) > _MOST_CELLS:
        raise InputError(f"sweep has {size:,} cells; split it, or give it fewer values.")
    drafts = [_Draft(base, whole, _changes(axes, whole))]
    if stored or any(_is_swap(base, change) for change in drafts[0].changes):
        drafts = _with_swaps(base, axes, whole, stored or {})
    swapped = {draft.scenarios: draft.places.agents for draft in drafts if draft.scenarios}

    places = [x.places.with_optional(change.key for change in x.changes) for x in drafts]
    values = list(map(_resolve, places, drafts))
    held = {axis: along for own in values for along, axis in reversed(own.values())}
    axes = [x if x.has_scenarios else x.with_values(held[x.name]) for x in axes]
    games = _games(game, [own[GAME][0] for own in values], are_repeated=bool(swapped))
    numbers = {id(game): number for number, game in enumerate(games)}
    variants = [
        Variant(x.agents, _columns(y, numbers)) for x, y in zip(places, values, strict=True)
    ]

    grid = Grid(game, agents, axes, games, variants, swapped)
    for variant, draft in zip(variants, drafts, strict=True):
        _check_settings(grid, variant)
        _check_legal(grid, variant, draft.extent)
        if stored is None:
            _check_uniforms(draft.places, variant)
    return grid


def _changes(axes: list[Axis], extent: _Extent) -> list[Change]:
    return [change for axis in axes for change in axis.changes(extent[axis.name])]


def _sets_numbers(places: Places, change: Change) -> bool:
    """A game counts as a number, since one compiled program plays all games of one shape."""
    if change.scenario is None:  # a list cannot swap a field, and is refused if it tries
        return places.knows(change.key) or bool(places.fields(change.key))
    (value,) = change.values
    is_code = callable(value) or is_transformation(value) or isinstance(value, Learner)
    return places.knows(change.key) and not (is_code or isinstance(value, str | Uniform | None))


def _is_swap(places: Places, change: Change) -> bool:
    """Tell whether a change replaces an agent, or a field in a way that no number could."""
    if change.scenario is None or _sets_numbers(places, change):
        return False
    return places.seat(change.key) is not None or bool(places.fields(change.key))


def _with_swaps(base: Places, axes: list[Axis], whole: _Extent, stored: Swapped) -> list[_Draft]:
    """Return a draft for each combination of scenarios. A draft skips the keys that it lacks."""
    named = {axis.name: whole[axis.name] for axis in axes if axis.has_scenarios}
    if (count := math.prod(map(len, named.values()))) > _MOST_VARIANTS:
        raise InputError(f"sweep has {count:,} combinations of scenarios that swap; split it.")
    drafts, used = [], set()
    for scenarios in itertools.product(*named.values()):
        extent = whole | {x: range(i, i + 1) for x, i in zip(named, scenarios, strict=True)}
        changes = _changes(axes, extent)
        agents = stored.get(scenarios) or _swap(base, changes)
        places = Places(base.game, agents, base.is_stored)
        numbers = [change for change in changes if _sets_numbers(places, change)]
        used |= {x.where for x in (*numbers, *(x for x in changes if _is_swap(places, x)))}
        drafts.append(_Draft(places, extent, numbers, scenarios))
    for change in _changes(axes, whole):
        if change.where not in used and not base.is_stored:
            _flag_unused(change, [x.places for x in drafts if x.covers(change)])
    return drafts


def _swap(base: Places, changes: list[Change]) -> Agents:
    """Return the agents after the swaps among `changes`: whole agents first, and then fields."""
    agents: list[Any] = list(base.agents)
    setters: dict[Place | str, Change] = {}
    for change in changes:
        if _is_swap(base, change) and (seat := base.seat(change.key)) is not None:
            _claim(setters, change.key, change)
            with _blaming(change):
                agents[seat] = check_agent(change.values[0], seat)
    places = Places(base.game, tuple(agents), is_stored=False)
    for change, place in ((x, place) for x in changes for place in places.fields(x.key)):
        _claim(setters, place, change)
        if _is_swap(places, change) and place.seat is not None:
            with _blaming(change):
                agents[place.seat] = _with_field(agents[place.seat], place, change.values[0])
    return tuple(check_agent(agent, seat) for seat, agent in enumerate(agents))


def _with_field(agent: Any, place: Place, value: object) -> Learner:
    fields = {place.names[0]: value}
    # With a finished optimiser, the learning rate is a factor and has another default.
    is_optimizer = isinstance(agent, ActorCritic) and "optimizer" in fields
    if is_optimizer and is_transformation(value) != is_transformation(agent.optimizer):
        fields["learning_rate"] = None
    return dataclasses.replace(agent, **fields)


def _flag_unused(change: Change, tried: list[Places]) -> None:
    if not any(places.knows(change.key) for places in tried):
        raise tried[0].unknown(change.key)
    warnings.warn(
        f"sweep {change.where!r} is {brief(change.values[0])}, so it has no effect; give a number, "
        "or remove the key.",
        stacklevel=1,
    )


def _resolve(places: Places, draft: _Draft) -> _Values:
    """Resolve each key to its places, and return the values of every place."""
    found: _Values = {x: ([_unchanged(x, value)], None) for x, value in places.values.items()}
    setters: dict[Place | str, Change] = {}
    for change in draft.changes:
        along = draft.extent[change.axis]
        for place in places.numbers(change.key):
            if place not in setters:
                found[place] = found[place][0] * len(along), change.axis
            _claim(setters, place, change)
            with _blaming(change):
                values = places.check(change.key, place, change.values)
            first = change.positions.start - along.start
            found[place][0][first : first + len(values)] = values
    return found


def _unchanged(place: Place, value: Value) -> Value:
    """NaN leaves each of a sweep's games with its own setting."""
    return value * math.nan if place.seat is None and not isinstance(value, AnyGame) else value


def _claim(setters: dict[Place | str, Change], place: Place | str, change: Change) -> None:
    """Refuse two changes that set one place in the same cell."""
    earlier, setters[place] = setters.get(place), change
    if earlier and earlier.axis != change.axis:
        raise InputError(
            f"sweep keys {earlier.axis!r} and {change.axis!r} both set {place}; set it in only "
            "one of them."
        )
    if earlier and earlier.scenario == change.scenario:
        scenario = f"{change.axis}.{change.scenario}"
        raise InputError(f"sweep {scenario!r} sets {place} twice; drop one.")


@contextlib.contextmanager
def _blaming(change: Change) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"sweep {change.where!r}: {error}") from None


def _games(base: AnyGame, by_variant: list[list[AnyGame]], are_repeated: bool) -> list[AnyGame]:
    games = list(itertools.chain(*by_variant))
    if len(shapes := {game.shape for game in games}) > 1:
        raise InputError(
            f"sweep 'game' has games of shapes {sorted(shapes)}; give games of one shape, "
            "or simulate them apart."
        )
    own, wanted = ({x: np.shape(y) for x, y in each.settings.items()} for each in (games[0], base))
    if (games[0].agents, own) != (base.agents, wanted):
        raise InputError(
            f"sweep 'game' has games of {games[0].agents} agents, with {list(games[0].settings)}; "
            "give games with the agents, and the names and shapes of the parameters, of the game "
            "that is passed to simulate."
        )
    if any(structure_of(game) != structure_of(games[0]) for game in games[1:]):
        raise InputError(
            "sweep 'game' has games that differ in their functions, or in the sizes of their "
            "parameters. Give them the same functions and other parameters, or simulate them apart."
        )
    return list({id(game): game for game in games}.values()) if are_repeated else games


def _columns(found: _Values, game_numbers: dict[int, int]) -> dict[Place, Column]:
    columns = {}
    for place, (values, axis) in found.items():
        if place == GAME:
            values = [game_numbers[id(game)] for game in values]
        if np.ndarray in set(map(type, values)):
            try:
                values = list(np.broadcast_arrays(*values))
            except ValueError:
                raise InputError(f"sweep of {place}: give arrays of one shape.") from None
        columns[place] = Column(np.array(values), axis if len(values) > 1 else None)
    return columns


def _check_settings(grid: Grid, variant: Variant) -> None:
    """Let each of a sweep's games refuse the swept settings. So far only the given game has."""
    for name in grid.game.settings:
        values = variant.columns[Place(None, (name,))].values
        swept = values[~np.isnan(values).reshape(len(values), -1).any(1)]
        for game in grid.games if len(swept) else ():
            for end in (swept.min(0), swept.max(0)):
                game.check_setting(name, end)


def _check_legal(grid: Grid, variant: Variant, extent: _Extent) -> None:
    """Let each agent refuse a game's legal actions, in every cell where either of them differs."""
    axes_of = collections.defaultdict(set)
    for place, column in variant.columns.items():
        axes_of[place.seat].add(column.axis)
    seats_by_axes = collections.defaultdict(list)
    for seat, agent in enumerate(variant.agents):
        if Offers(agent).check_legal:
            seats_by_axes[frozenset({variant.columns[GAME].axis, *axes_of[seat]})].append(seat)
    for axes, seats in seats_by_axes.items():
        positions = [along if name in axes else along[:1] for name, along in extent.items()]
        numbers = np.ravel_multi_index(np.ix_(*positions), grid.shape) if positions else 0
        for game, agents in grid.cells(numbers):
            for seat in seats:
                if check := Offers(agents[seat]).check_legal:
                    check(game.legal[seat])


def _check_uniforms(places: Places, variant: Variant) -> None:
    """Refuse a sweep in which some cell has a `Uniform` whose `low` is above its `high`."""
    for low, high in itertools.pairwise(variant.columns):
        if low.names[-1] != "low" or not isinstance(places.owner(low), Uniform):
            continue
        (lows, low_axis), (highs, high_axis) = variant.columns[low], variant.columns[high]
        if low_axis != high_axis:  # each low meets each high
            lows, highs = lows.max(keepdims=True), highs.min(keepdims=True)
        worst = (lows - highs).argmax()
        if lows[worst] > highs[worst]:
            raise InputError(
                f"sweep has a cell in which {low} is {lows[worst]:g}, above {high}, "
                f"{highs[worst]:g}. Keep low at or below high; scenarios can set both together."
            )
