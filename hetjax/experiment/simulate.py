"""The main job."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from hetjax.experiment import collect, drive
from hetjax.experiment.progress import progress_bar
from hetjax.experiment.result import to_dataset
from hetjax.experiment.spec import VARIABLES, Experiment
from hetjax.experiment.sweep import Grid
from hetjax.games._game import Game, check_game
from hetjax.learners._protocol import Agents, check_agents


def simulate(
    game: Game,
    agents: Agents,
    stages: int,
    trials: int = 30,
    seed: int = 0,
    sweep: Mapping[str, Any] | None = None,
    record: int | Sequence[int] = 100,
    keep: str | Sequence[str] = VARIABLES,
    summary: bool = False,
    dtype: str = "float64",
    backend: str = "jax",
    progress: bool | None = None,
) -> xr.Dataset:
    """Let two agents learn against each other, in every trial of every cell of a sweep.

    Args:
        game: The game.
        agents: A pair of learners; the first picks the row.
        stages: How many stages each trial plays.
        trials: How many trials each cell runs. Trial `n` has the same random numbers in all cells.
        seed: A whole number from 0 to 2**64 - 1.
        sweep: The grid's axes. A key is a numeric field (`tau`, `theta2`, `alpha1_exponent`),
            `discount` or `game`, with a list of values; or any name, with a dict of scenarios.
        record: A count of log-spaced stages that end at the last, or a list of stages.
        keep: The variables to keep, out of "v", "q", "pi" and "visits".
        summary: Keep only the mean, standard deviation, least and greatest over the trials.
        dtype: "float64", or "float32" with compensated sums.
        backend: "jax", or "numpy" for the slow reference.
        progress: Whether to show a progress bar. By default a long run in a terminal does.

    Returns:
        A Dataset with the sweep's dimensions, then trial, stage, agent, state and action.

    Raises:
        ValueError: An argument is wrong, or an estimate did not stay finite.

    >>> import hetjax as hj
    >>> agents = hj.LocalQ(tau=0.1), hj.LocalQ(tau=0.1)
    >>> result = hj.simulate(hj.games.paper_example(), agents, 1000, sweep={"theta2": [0, 1]})
    >>> dict(result.v.sizes)
    {'theta2': 2, 'trial': 30, 'stage': 100, 'agent': 2, 'state': 2}
    """
    grid = Grid(check_game(game), check_agents(agents), sweep)
    options: Any = (stages, trials, seed, record, keep, summary, dtype, backend)
    return run(Experiment(grid, *options), progress=progress)


def run(experiment: Experiment, *, progress: bool | None = None) -> xr.Dataset:
    runs = range(experiment.runs)
    backend = drive.open_backend(experiment, len(runs))
    with contextlib.closing(backend), progress_bar(progress) as report:
        collector = collect.collector(experiment, runs)
        for position in drive.drive(experiment, backend, collector, runs):
            report(drive.share_done(experiment, runs, position))
    return to_dataset(experiment, collect.combine(experiment, [(runs, collector.arrays)]))
