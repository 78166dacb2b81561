"""One number for each cell and trial, from `diagnose`'s quantities or the rewards."""

import xarray as xr

from hetjax import checks
from hetjax.analysis import earnings
from hetjax.analysis.cells import Cells, kept, means_if_summary
from hetjax.analysis.diagnose import Diagnosis
from hetjax.analysis.summary import estimating_agents
from hetjax.games.game import AnyGame
from hetjax.results.dataset import experiment_of

#: For each metric, the variables that it needs.
NEEDS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(["error", "logit_error", "inside_band", "settling_stage"], ("v",)),
    **dict.fromkeys(["reward", "column_reward", "welfare"], ("reward",)),
    **dict.fromkeys(["average_regret", "cce_gap"], ("regret",)),
    "value": ("v", "visits"),
    "exploitability": ("pi",),
    "locked_in": ("v", "q", "pi", "visits"),
}
SHARES: tuple[str, ...] = ("inside_band", "locked_in")
BY_AGENT = ("reward", "column_reward", "value", "average_regret")


def samples(
    result: xr.Dataset,
    metric: str,
    tolerance: float | None,
    agent: int | None = None,
    code: AnyGame | None = None,
) -> tuple[xr.DataArray, Diagnosis]:
    """Return a metric at the last stage. The stages must be in order."""
    if metric == "settling_stage":
        tolerance = None if tolerance is None else checks.positive("tolerance", tolerance)
        diagnosis = Diagnosis(Cells(result, code=code), tolerance)
        return diagnosis.settled_at, diagnosis
    last = result.isel(stage=-1)
    if metric in BY_AGENT:
        chosen = result if "agent" in result.dims else result.expand_dims("agent")
        chosen = chosen.sel(agent=agents_of(result, metric, agent))
        summed = "regret" if metric == "average_regret" else "reward"
        each = _visited_value(chosen) if metric == "value" else earnings.overall(chosen, summed)
        return each.mean("agent", skipna=False), Diagnosis(last)
    if metric == "welfare":
        earnings.overall(result)  # it warns of a summary whose trials differ in length
        return earnings.welfare(last), Diagnosis(last)
    if metric == "cce_gap":
        return earnings.cce_gap(last), Diagnosis(last)
    diagnosis = Diagnosis(
        Cells(last, code=code), against="logit" if metric == "logit_error" else "exact"
    )
    if metric == "exploitability":
        return diagnosis.exploitability.max("state", skipna=False), diagnosis
    if metric == "locked_in":
        return diagnosis.locked_in.max("agent", skipna=False), diagnosis
    if metric == "inside_band":
        return diagnosis.trials_inside, diagnosis
    return diagnosis.distance, diagnosis


def agents_of(result: xr.Dataset, metric: str, agent: int | None) -> list[int]:
    """Return the agents whose mean a metric is. Of two agents, the default is agent 1."""
    count, present = experiment_of(result).grid.games[0].agents, result["agent"].values.ravel()
    if metric == "column_reward":
        if count != 2 or agent is not None:
            raise checks.InputError(
                "column_reward is the second of two agents' rewards; use 'reward', with agent."
            )
        agent = 2
    if agent is None and count != 2:
        shown = estimating_agents(result) if metric == "value" else result
        return shown["agent"].values.ravel().tolist()
    agent = checks.whole("agent", 1 if agent is None else agent, 1, count)
    if agent not in present:
        raise checks.InputError(f"result lacks agent {agent}; select less of it.")
    return [agent]


def _visited_value(result: xr.Dataset) -> xr.DataArray:
    """Return each agent's last `v`, as a mean in which a state is weighted by its visits."""
    last = result.isel(stage=-1)
    v = means_if_summary(kept(last, "v").drop_attrs())
    if v.sizes.get("state", 1) == 1:
        return v.isel(state=0, drop=True, missing_dims="ignore")
    visits = means_if_summary(kept(last, "visits"))
    return (v * visits).sum("state", skipna=False) / visits.sum("state")
