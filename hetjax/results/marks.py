"""Marks are coordinates that say which cell or run some numbers of a result belong to.

When xarray joins results, it keeps the attributes of the first alone, but it joins the coordinates
of all. Marks are whole numbers below 2**52, held as floats, which survive every kind of
netCDF and the NaN of an outer join. They are stored, so their arithmetic must not change.

Every mark has a last dimension of length 1, which no variable has. xarray therefore keeps the marks
with the Dataset, and does not hand them to `result.v`.
"""

import functools
import hashlib
import json
from collections.abc import Collection, Hashable

import jax
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from hetjax.experiment.decimals import tidy
from hetjax.experiment.experiment import Experiment
from hetjax.experiment.grid import Grid
from hetjax.experiment.start import Start
from hetjax.experiment.until import Stable
from hetjax.formats import native
from hetjax.games.game import AnyGame, Game
from hetjax.games.storage import compact
from hetjax.numerics.arrays import Floats, Integers
from hetjax.results import provenance

#: A digest of a cell's game, agents and kind of start. How long, how often and where it was run
#: do not enter.
CELL = "cell_id"
#: The high bits are those of the cell's mark. The low bits stand for the seed and the trial.
RUN = "run_id"
#: An attribute of each variable. A merge keeps it, even where it drops the variable's marks.
ORIGIN = "origin"
DIMENSION = "hetjax_mark"

_STREAMS = 2.0**36
_CELLS_AT_ONCE = 2**14

Words = NDArray[np.uint64]


def dimension(until: Stable | None) -> str:
    """Name a mark's last dimension after `until`, so that a join of two `until`s shows both."""
    return f"{DIMENSION}_stable_{until.n}" if until else DIMENSION


def dimensions_in(result: xr.Dataset) -> list[str]:
    return [name for name in map(str, result.dims) if name.startswith(DIMENSION)]


def attached(result: xr.Dataset) -> xr.Dataset:
    """Return a result without the marks' own dimension, so that each variable has the marks."""
    own = [name for name in dimensions_in(result) if result.sizes[name] == 1]
    return result.squeeze(own) if own else result


def only_along(mark: xr.Variable, dimensions: Collection[Hashable]) -> xr.Variable | None:
    """Drop the other dimensions, which a join added. Return None if the mark varies along them."""
    first = mark.isel({name: 0 for name in mark.dims if name not in dimensions})
    return first if first.broadcast_equals(mark) else None


@functools.lru_cache(maxsize=1)
def origin(experiment: str) -> str:
    """Digest the fields of an experiment's JSON that decide its numbers, and are in no label."""
    fields = json.loads(experiment)
    unlabelled = {
        name: given
        for name, given in fields["sweep"].items()
        if isinstance(given, dict) or not all(isinstance(x, int | float) for x in given)
    }
    deciding = [fields.get(name) for name in ("game", "agents", "seed", "until")]
    later = [fields["start"]] if "start" in fields else []
    return f"{_hashed(json.dumps([*deciding, unlabelled, *later]).encode()):016x}"


def of_cells(grid: Grid, cells: Integers, start: Start | None = None) -> Floats:
    """Return the marks of some of a grid's cells, `[cell]`."""
    games = np.array([_of_game(game) for game in grid.games], np.uint64)
    if start:
        games ^= _hashed(start.lineage.encode())
    marks = np.empty(len(cells))
    for variant, indices in grid.by_variant(cells):
        rules = _hashed(json.dumps([provenance.outline(x) for x in variant.agents]).encode())
        for first in range(0, len(indices), _CELLS_AT_ONCE):
            some = indices[first : first + _CELLS_AT_ONCE]
            batch = grid.batch_of(variant, cells[some], np.zeros_like(some))
            words = games[batch.game] ^ rules
            for column in jax.tree.leaves((batch.settings, batch.agents)):
                words = _mixed(words + _of_rows(column))
            marks[some] = words >> np.uint64(12)
    return marks


def of_runs(cell_marks: Floats, experiment: Experiment, trials: Integers | None = None) -> Floats:
    """Return the marks of some cells' runs, `[..., trial]`; by default of all trials."""
    sources = [x["digest"] for x in experiment.start.sources] if experiment.start else []
    first = int(_hashed(" ".join([str(experiment.seed), *sources]).encode())) % _STREAMS
    numbers = np.arange(experiment.trials) if trials is None else trials
    return cell_marks[..., None] // _STREAMS * _STREAMS + (first + numbers) % _STREAMS


def head(marks: Floats) -> Floats:
    """Return the high bits, which a run's mark has in common with its cell's mark."""
    return marks // _STREAMS


def stream(run_marks: Floats) -> Floats:
    """Return numbers that are equal for runs with the same random numbers."""
    return run_marks % _STREAMS


@functools.lru_cache(maxsize=4)
def _of_game(game: AnyGame) -> np.uint64:
    if not isinstance(game, Game):
        return _hashed(json.dumps(native.outline(game)).encode())
    # A stored game is compacted again when it is read.
    transitions = compact(game.probabilities, game.successors)
    tables: tuple[np.ndarray | None, ...] = (
        game.rewards,
        game.column_rewards,
        *transitions,
        *game.legal,
        game.start,
    )
    tables += game.outcome_rewards or ()
    digest = hashlib.sha256(repr(game.shape).encode())
    for table in tables:
        if table is not None:
            digest.update(np.ascontiguousarray(np.add(table, 0.0), "<f8").data)  # -0 + 0 is 0
    return _hashed(digest.digest())


def _of_rows(column: ArrayLike) -> Words:
    """Return a word for each cell's value of one setting."""
    rows = np.asarray(column)
    if not rows.strides[0]:  # a shared array repeats one row
        rows = rows[:1]
    rows = np.asarray(rows, float).reshape(len(rows), -1)
    if (rows == rows[0]).all():  # most settings are not swept, and many agents have the same
        return _of_one_row(rows[0].tobytes())
    return _digested(rows)


@functools.lru_cache(maxsize=64)
def _of_one_row(row: bytes) -> Words:
    return _digested(np.frombuffer(row)[None])


def _digested(rows: Floats) -> Words:
    positions = _mixed(np.arange(1, rows.shape[1] + 1, dtype=np.uint64))
    return _mixed((tidy(rows) + 0.0).view(np.uint64) + positions).sum(1)


def _mixed(words: Words) -> Words:
    """The finaliser of SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        words = (words ^ words >> np.uint64(shift)) * np.uint64(factor)
    return words


def _hashed(contents: bytes) -> np.uint64:
    return np.uint64(int.from_bytes(hashlib.sha256(contents).digest()[:8]))
