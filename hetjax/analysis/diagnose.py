"""What the agents really did."""

import os
from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np
import xarray as xr

from hetjax import checks
from hetjax.analysis import targets, tracking, transients
from hetjax.analysis.cells import Cells, kept
from hetjax.checks import InputError
from hetjax.games.game import Game
from hetjax.learners.local_q import LocalQ
from hetjax.learners.protocol import Agents
from hetjax.numerics.arrays import Floats
from hetjax.results.netcdf import as_result
from hetjax.theory import assumptions, lyapunov
from hetjax.theory.exploitability import exploitability
from hetjax.theory.guarantees import Guarantees, assess, is_matrix_game
from hetjax.theory.markov import NotSolvedError

DIAGNOSTICS = (
    "exact", "logit", "band", "guaranteed", "error", "logit_error", "inside_band", "exploitability",
    "tracking_error", "locked_in", "delta", "c", "lyapunov", "tolerance", "settled_at",
    "settled_share", "settling_stage", "rate",
)  # fmt: skip


def diagnose(
    result: xr.Dataset | str | os.PathLike[str],
    only: str | Sequence[str] | None = None,
    *,
    tolerance: float | None = None,
    against: str = "exact",
) -> xr.Dataset:
    """Compare a result with theory, by cell, trial and stage. `docs/theory.md` lists the variables.

    Args:
        result: A result, a selection from one, or the path of its file.
        only: The diagnostics to compute. By default, all that the kept variables allow.
        tolerance: How near `v` must stay to count as settled. By default 1% of the range of the
            rewards, divided by `1 - γ`.
        against: What the transients are measured against: "exact" or "logit".
    """
    tolerance = None if tolerance is None else checks.positive("tolerance", tolerance)
    against = checks.one_of("against", against, ("exact", "logit"))
    diagnosis = Diagnosis(as_result(result), tolerance, against)
    if only is not None:
        names = [checks.one_of("only", x, DIAGNOSTICS) for x in np.ravel(only).tolist()]
        return xr.Dataset({name: getattr(diagnosis, name) for name in names})
    found = {}
    # A field of a user's rule may have taken one of these names for its axis.
    for name in (name for name in DIAGNOSTICS if name not in diagnosis.cells.result.coords):
        try:
            found[name] = getattr(diagnosis, name)
        except NotSolvedError:
            raise
        except InputError:
            continue  # the result lacks what this one needs; `only=name` says what
    return xr.Dataset(found)


class Diagnosis:
    """The diagnostics of a result, each computed when it is first asked for."""

    def __init__(
        self, result: xr.Dataset, tolerance: float | None = None, against: str = "exact"
    ) -> None:
        self.cells, self._tolerance, self._against = Cells(result), tolerance, against

    @cached_property
    def exact(self) -> xr.DataArray:
        return self.cells.label(targets.exact(self.cells.each), "agent", "state")

    @cached_property
    def logit(self) -> xr.DataArray:
        return self.cells.label(targets.logit(self.cells.each), "agent", "state")

    @cached_property
    def band(self) -> xr.DataArray:
        return self.cells.label(np.array([promise.band for promise in self._promises], float))

    @cached_property
    def guaranteed(self) -> xr.DataArray:
        return self.cells.label([promise.applies for promise in self._promises])

    @cached_property
    def error(self) -> xr.DataArray:
        return self._values - self.exact

    @cached_property
    def logit_error(self) -> xr.DataArray:
        return self._values - self.logit

    @cached_property
    def distance(self) -> xr.DataArray:
        """The largest error of any agent in any state."""
        error = abs(self.error if self._against == "exact" else self.logit_error)
        return error.reduce(np.fmax.reduce, [x for x in ("agent", "state") if x in error.dims])

    @cached_property
    def trials_inside(self) -> xr.DataArray:
        """1 for a trial whose every estimate is inside the band, 0 if not, NaN with no band."""
        outside = abs(self._by_trial(self.error)) > self.band
        inside = ~outside.any([name for name in ("agent", "state") if name in outside.dims])
        return inside.where(self.band.notnull())

    @property
    def inside_band(self) -> xr.DataArray:
        return self.trials_inside.mean("trial", skipna=False)

    @cached_property
    def exploitability(self) -> xr.DataArray:
        def of_cell(game: Game, _: Agents, pi: Floats) -> Floats:
            return exploitability(game, (pi[..., 0, :, :], pi[..., 1, :, :]))

        return self.cells.map(of_cell, ["pi"], "state")

    @cached_property
    def tracking_error(self) -> xr.DataArray:
        return self.cells.map(tracking.tracking_error, ["v", "q", "pi"], "agent", "state")

    @cached_property
    def locked_in(self) -> xr.DataArray:
        return self.cells.map(tracking.locked_in, ["v", "q", "pi", "visits"], "agent")

    @property
    def delta(self) -> xr.DataArray:
        return self._theorem_1.isel(term=[0, 1]).rename(term="agent").assign_coords(agent=[1, 2])

    @property
    def c(self) -> xr.DataArray:
        first = dict.fromkeys(("trial", "stage"), 0)
        return self._theorem_1.isel({**first, "term": 2}, drop=True, missing_dims="ignore")

    @property
    def lyapunov(self) -> xr.DataArray:
        return self._theorem_1.isel(term=3)

    @cached_property
    def tolerance(self) -> xr.DataArray:
        return self.cells.label(
            [self._tolerance or _default_tolerance(game) for game, _ in self.cells.each]
        )

    @cached_property
    def settled_at(self) -> xr.DataArray:
        return transients.settled_at(self._paths, self.tolerance)

    @property
    def settled_share(self) -> xr.DataArray:
        return (
            (self.settled_at < np.inf).where(self.settled_at.notnull()).mean("trial", skipna=False)
        )

    @property
    def settling_stage(self) -> xr.DataArray:
        return transients.median(self.settled_at)

    @property
    def rate(self) -> xr.DataArray:
        return transients.mean(transients.rates(self._paths))

    @cached_property
    def _promises(self) -> list[Guarantees]:
        return [assess(*cell) for cell in self.cells.each]

    @property
    def _values(self) -> xr.DataArray:
        v = kept(self.cells.result, "v").drop_attrs()
        return v.sel(statistic="mean", drop=True) if "statistic" in v.dims else v

    @property
    def _paths(self) -> xr.DataArray:
        if "stage" not in self.distance.dims:
            raise InputError("transients need several stages; do not select one.")
        return self._by_trial(self.distance)

    def _by_trial(self, array: xr.DataArray) -> xr.DataArray:
        if "trial" not in array.dims:
            raise InputError("this needs the trials; use a result without summary=True.")
        return array

    @cached_property
    def _theorem_1(self) -> xr.DataArray:
        if not any(_step_ratio(*cell) for cell in self.cells.each):
            raise InputError(
                "Theorem 1 is about a matrix game, and two LocalQ agents whose alphas are Powers "
                "of one exponent; use exploitability for any others."
            )
        return self.cells.map(_theorem_1_terms, ["q", "pi"], "term")


def _default_tolerance(game: Game) -> float:
    return 0.01 * (np.ptp(game.rewards[game.playable]) or 1) / (1 - game.discount)


def _step_ratio(game: Game, agents: Agents) -> float | None:
    first, second = agents
    if is_matrix_game(game) and type(first) is LocalQ and type(second) is LocalQ:
        return assumptions.step_ratio(first.alpha, second.alpha)[0]
    return None


def _theorem_1_terms(game: Game, agents: Agents, q: Floats, pi: Floats) -> Floats:
    """Return both δ, c and V, `[..., 4]`."""
    if not (ratio := _step_ratio(game, agents)):
        return np.full((*q.shape[:-3], 4), np.nan)
    first, second = cast(tuple[LocalQ, LocalQ], agents)
    taus = first.tau, second.tau
    delta, c, value = lyapunov.theorem_1(game, taus, ratio, q[..., 0, :], pi[..., 0, :])
    return np.stack([delta[..., 0], delta[..., 1], np.full_like(value, c), value], -1)
