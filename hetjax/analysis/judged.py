"""Which strategies are judged: the averages `pi`, the current policy, or the true frequencies."""

import numpy as np
import xarray as xr

from hetjax import checks
from hetjax.analysis.cells import Cells, kept, legal_actions
from hetjax.checks import InputError
from hetjax.numerics.arrays import Flags, Floats

#: For each choice, its name in a plot.
NAMES = {"pi": r"$\pi$", "policy": "the policy", "plays": "the frequencies"}


def as_pi(result: xr.Dataset, strategies: str) -> xr.Dataset:
    """Return the result with the chosen strategies in the place of `pi`."""
    if checks.one_of("strategies", strategies, NAMES) == "pi":
        return result
    chosen = kept(result, strategies)
    return result.assign(
        pi=chosen if strategies == "policy" else _labelled_frequencies(result, chosen)
    )


def frequencies(plays: np.ndarray, legal: Flags) -> Floats:
    """Return each agent's shares of its actions; uniform in a state that was never visited.

    Args:
        plays: `[..., a1, a2]`.
        legal: Each agent's legal actions, `[..., agent, action]`. The others get NaN.
    """
    counts = np.zeros((*plays.shape[:-2], *legal.shape[-2:]))
    counts[..., 0, : plays.shape[-2]] = plays.sum(-1)
    counts[..., 1, : plays.shape[-1]] = plays.sum(-2)
    weights = (counts + (counts.sum(-1, keepdims=True) == 0)) * legal
    return np.where(legal, weights / weights.sum(-1, keepdims=True), np.nan)


def _labelled_frequencies(result: xr.Dataset, plays: xr.DataArray) -> xr.DataArray:
    cells, pair = Cells(result), ["action1", "action2"]
    if tuple(map(plays.sizes.get, pair)) != cells.each[0].game.shape[1:]:
        raise InputError("result lacks some actions of its plays; select less of it.")
    # Shares need every agent and action, so the user's selection of those is applied last.
    whole = ["every agent", "every action"]
    legal = cells.label(np.array([legal_actions(x.game) for x in cells.each]), "state", *whole)
    shares = xr.apply_ufunc(
        frequencies,
        plays.sortby(pair).variable,
        legal.variable,
        input_core_dims=[pair, whole],
        output_core_dims=[whole],
    )
    chosen = result["agent"].variable - 1, result["action"].variable
    shares = shares.isel(dict(zip(whole, chosen, strict=True)))
    shares = xr.DataArray(shares.transpose(..., "agent", "state", "action", missing_dims="ignore"))
    if "statistic" in shares.dims:  # of a summary's statistics, only the mean is a count of plays
        shares = shares.where(xr.DataArray(result["statistic"].values == "mean", dims="statistic"))
    return shares
