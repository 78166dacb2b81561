"""One number for each cell and trial, from `diagnose`'s quantities or the rewards."""

import xarray as xr

from hetjax import checks
from hetjax.analysis import earnings
from hetjax.analysis.diagnose import Diagnosis

#: For each metric, the variables that it needs.
NEEDS = {
    **dict.fromkeys(["error", "logit_error", "inside_band", "settling_stage"], ("v",)),
    **dict.fromkeys(["reward", "column_reward"], ("reward",)),
    "exploitability": ("pi",),
    "locked_in": ("v", "q", "pi", "visits"),
}
SHARES = ("inside_band", "locked_in")


def samples(
    result: xr.Dataset, metric: str, tolerance: float | None
) -> tuple[xr.DataArray, Diagnosis]:
    """Return a metric at the last stage. The stages must be in order."""
    if metric == "settling_stage":
        tolerance = None if tolerance is None else checks.positive("tolerance", tolerance)
        diagnosis = Diagnosis(result, tolerance)
        return diagnosis.settled_at, diagnosis
    last = result.isel(stage=-1)
    if metric.endswith("reward"):
        agent = 2 if metric == "column_reward" else 1
        rewards = earnings.overall(
            result if "agent" in result.dims else result.expand_dims("agent")
        )
        if agent not in rewards["agent"]:
            raise checks.InputError(f"result lacks agent {agent}; select less of it.")
        return rewards.sel(agent=agent, drop=True), Diagnosis(last)
    diagnosis = Diagnosis(last, against="logit" if metric == "logit_error" else "exact")
    if metric == "exploitability":
        return diagnosis.exploitability.max("state", skipna=False), diagnosis
    if metric == "locked_in":
        return diagnosis.locked_in.max("agent", skipna=False), diagnosis
    if metric == "inside_band":
        return diagnosis.trials_inside, diagnosis
    return diagnosis.distance, diagnosis
