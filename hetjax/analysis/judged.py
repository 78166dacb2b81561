"""Which strategies are judged: the averages `pi`, the current policy, or the true frequencies."""

import numpy as np
import xarray as xr

from hetjax import checks
from hetjax.analysis.cells import Cells, kept, legal_actions
from hetjax.checks import InputError
from hetjax.experiment.variables import action_dimensions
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
        plays: `[..., a1, ..., aN]`.
        legal: Each agent's legal actions, `[..., agent, action]`. The others get NaN.
    """
    axes = range(-legal.shape[-2], 0)
    counts = np.zeros((*plays.shape[: axes[0]], *legal.shape[-2:]))
    for own in axes:
        counts[..., own, : plays.shape[own]] = plays.sum(tuple(x for x in axes if x != own))
    weights = (counts + (counts.sum(-1, keepdims=True) == 0)) * legal
    return np.where(legal, weights / weights.sum(-1, keepdims=True), np.nan)


def _labelled_frequencies(result: xr.Dataset, plays: xr.DataArray) -> xr.DataArray:
    cells = Cells(result)
    if (game := cells.each[0].game).is_hidden:
        raise InputError(
            "plays counts by the game's state, which these agents do not see; use the strategies "
            "'pi' or 'policy'."
        )
    joint = action_dimensions(game)
    if tuple(map(plays.sizes.get, joint)) != game.shape[1:]:
        raise InputError("result lacks some actions of its plays; select less of it.")
    # Shares need every agent and action, so the user's selection of those is applied last.
    whole = ["every agent", "every action"]
    legal = cells.label(np.array([legal_actions(x.game) for x in cells.each]), "state", *whole)
    shares = xr.apply_ufunc(
        frequencies,
        plays.sortby(joint).variable,
        legal.variable,
        input_core_dims=[joint, whole],
        output_core_dims=[whole],
    )
    chosen = result["agent"].variable - 1, result["action"].variable
    shares = shares.isel(dict(zip(whole, chosen, strict=True)))
    shares = xr.DataArray(shares.transpose(..., "agent", "state", "action", missing_dims="ignore"))
    if "statistic" in shares.dims:  # of a summary's statistics, only the mean is a count of plays
        shares = shares.where(xr.DataArray(result["statistic"].values == "mean", dims="statistic"))
    return shares
