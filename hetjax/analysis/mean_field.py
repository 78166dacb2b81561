"""The mean-field path, in the shape of a result."""

from __future__ import annotations

from collections.abc import Sequence

import xarray as xr

from hetjax.checks import InputError
from hetjax.experiment.experiment import Experiment
from hetjax.experiment.sweep import make_grid
from hetjax.games.game import AnyGame
from hetjax.games.tabulation import two_agent_table
from hetjax.learners.local_q import LocalQ
from hetjax.learners.protocol import Agents, Learner, check_agents
from hetjax.learners.stationary import Stationary
from hetjax.numerics.schedules import Power
from hetjax.numerics.uniform import Uniform
from hetjax.results.dataset import to_dataset
from hetjax.theory import flow
from hetjax.theory.guarantees import is_matrix_game


def mean_field(
    game: AnyGame, agents: Agents, stages: int, record: int | Sequence[int] = 400
) -> xr.Dataset:
    """Integrate the paper's mean-field dynamics in a matrix game, on the scale of stages.

        dq_i = α_i (R_i μ_j - q_i),    dπ_j = α_i (μ_j - π_j),    dv_i = β_i (μ_i · q_i - v_i)

    Sampled play follows these dynamics only while its steps are small. They depend neither on θ nor
    on knowing the model. The Dataset has `v`, `q` and `pi` as a result does, but no trials.
    `diagnose` and the plots accept it.
    """
    game = two_agent_table(game, "mean_field")
    if not has_mean_field(game, check_agents(agents)):
        raise InputError(
            "mean_field needs a matrix game, and agents that are Stationary or LocalQ with Power "
            "steps, a fixed tau and fixed first values; simulate takes any others."
        )
    experiment = Experiment(
        make_grid(game, agents), stages, 1, record=record, keep=("v", "q", "pi")
    )
    paths = flow.integrate(game, agents, experiment.recorded_stages.astype(float))
    arrays = {name: path[None, None, :, :, None] for name, path in paths.items()}
    return to_dataset(experiment, arrays, "mean field", "cpu").isel(trial=0, drop=True)


def has_mean_field(game: AnyGame, agents: Agents) -> bool:
    return is_matrix_game(game) and all(type(x) is Stationary or _is_plain(x) for x in agents)


def _is_plain(agent: Learner) -> bool:
    if type(agent) is not LocalQ or callable(agent.tau):
        return False
    is_drawn = any(isinstance(x, Uniform) for x in (agent.initial_q, agent.initial_v))
    return not is_drawn and all(isinstance(x, Power) for x in (agent.alpha, agent.beta))
