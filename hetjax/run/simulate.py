"""`simulate`: trace a trial's step, give it to a back end, play every run, and label the result."""

import contextlib
import functools
import logging
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

import xarray as xr

from hetjax.backend import Backend
from hetjax.checks import InputError, brief
from hetjax.engine import debugger
from hetjax.engine.engine import Engine
from hetjax.engine.traces import trace
from hetjax.experiment.axes import Sweep
from hetjax.experiment.experiment import VARIABLES, Experiment
from hetjax.experiment.grid import Grid
from hetjax.formats import files
from hetjax.games.game import Game, check_game
from hetjax.games.storage import stack
from hetjax.learners.protocol import Agents, check_agents
from hetjax.numerics.arrays import Arrays
from hetjax.reference.loop import Reference
from hetjax.results.dataset import to_dataset
from hetjax.run import batches, collectors, fingerprints, memory, replay, resolution
from hetjax.run.batches import Bookmark
from hetjax.run.checkpoint import Checkpoint
from hetjax.run.cluster import ALONE, Team
from hetjax.run.interrupts import Interrupts
from hetjax.run.progress import progress_bar

_LOG = logging.getLogger("hetjax")
_SAMPLED_RUNS = 61  # a prime, so that they do not fall into step with an axis of the sweep


def simulate(
    game: Game,
    agents: Agents,
    stages: int,
    trials: int = 30,
    seed: int = 0,
    sweep: Sweep | None = None,
    record: int | Sequence[int] = 100,
    keep: str | Sequence[str] = VARIABLES,
    summary: bool = False,
    dtype: str = "float64",
    backend: str = "jax",
    checkpoint: str | os.PathLike[str] | None = None,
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
        backend: "jax" picks the fastest path: the generated kernel on a CPU, or else `vmap`.
            "kernel" and "vmap" insist on one of them, and "numpy" is the slow reference.
        checkpoint: A folder in which to save as it goes. The same call resumes from it.
        progress: Whether to show a progress bar. By default a long wait in a terminal does.

    Returns:
        A Dataset with the sweep's dimensions, then trial, stage, agent, state and action.

    Raises:
        ValueError: An argument is wrong, memory is too small, or an estimate is not finite.

    >>> import hetjax as hj
    >>> agents = hj.LocalQ(tau=0.1), hj.LocalQ(tau=0.1)
    >>> result = hj.simulate(hj.games.paper_example(), agents, 1000, sweep={"theta2": [0, 1]})
    >>> dict(result.v.sizes)
    {'theta2': 2, 'trial': 30, 'stage': 100, 'agent': 2, 'state': 2}
    """
    grid = Grid(check_game(game), check_agents(agents), sweep)
    experiment = Experiment(grid, stages, trials, seed, record, keep, summary, dtype, backend)  # type: ignore[arg-type]
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise InputError(f"checkpoint is {brief(checkpoint)}; give the path of a folder.")
    folder = None if checkpoint is None else Path(checkpoint)
    with Simulation(experiment) as simulation:
        memory.require(experiment, simulation.memory_needed)
        return simulation.gather(simulation.play(folder, progress))


class Simulation:
    """One process's share of an experiment's runs, and the back end that will play them.

    Making one traces the rules as they are now. Nothing is compiled until it plays.
    """

    def __init__(self, experiment: Experiment, team: Team = ALONE) -> None:
        self._experiment, self._team = experiment, team
        self._runs = runs = team.share(experiment.runs)
        games = stack(experiment.grid.games)
        sample = experiment.batch(runs[:: len(runs) // _SAMPLED_RUNS + 1] or range(1))
        keep, dtype = experiment.keep, experiment.dtype
        self._trace = functools.cache(functools.partial(trace, games, sample, keep, dtype))
        self.backend: Backend
        if experiment.backend == "numpy":
            self._trace()  # it plays no trace, but tracing refuses tables of the wrong shape
            self.backend = Reference(games, sample.agents, keep)
        elif debugger.is_wanted():
            self.backend = debugger.Debugger(games, keep, dtype)
        else:
            self.backend = Engine(self._trace(), games, sample, len(runs) or 1, experiment.backend)
        resolution.warn_of_tiny_chances(experiment)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.backend.close()

    @functools.cached_property
    def fingerprint(self) -> str:
        return fingerprints.of_experiment(self._experiment, self._trace())

    @property
    def memory_needed(self) -> memory.Estimate:
        """What the first process needs, since it ends up with the whole result."""
        copies = 1 if self._team.size == 1 else 2
        return memory.estimate(self._experiment, self.backend.working_bytes, copies)

    def play(
        self,
        folder: Path | None = None,
        progress: bool | None = None,
        notify: Callable[[str], None] = _LOG.info,
    ) -> Arrays:
        """Play this process's runs and return their records, with checkpoints if given a folder."""
        experiment, backend, runs = self._experiment, self.backend, self._runs
        collector = collectors.for_runs(experiment, runs)
        if not runs:
            return collector.arrays
        with contextlib.ExitStack() as held:
            saved, resumed = None, None
            if folder is not None:
                held.enter_context(files.locked(folder))
                saved = Checkpoint(folder, self.fingerprint, runs, collector)
                held.callback(saved.close)
                judge = functools.partial(replay.plays_alike, experiment, backend, collector, runs)
                if resumed := saved.restore(judge):
                    notify(self._resuming(resumed.at))
            show = held.enter_context(progress_bar(progress))
            interrupts = held.enter_context(Interrupts())
            for at in batches.play(experiment, backend, collector, runs, resumed):
                show(batches.share_done(experiment, runs, at))
                if saved is not None:
                    self._save_if_needed(saved, at, interrupts)
        return collector.arrays

    def gather(self, own: Arrays) -> xr.Dataset:
        """Return the result, in the first process, from its own records and the others'."""
        experiment, team = self._experiment, self._team
        shares = [collectors.Share(self._runs, own)]
        for rank in range(1, team.size):
            runs = team.share(experiment.runs, rank)
            blanks = collectors.for_runs(experiment, runs).arrays
            shares.append(collectors.Share(runs, team.receive(rank, blanks)))
        variables = collectors.combine(experiment, shares)
        return to_dataset(experiment, variables, self.backend.name, self.backend.device)

    def _save_if_needed(self, saved: Checkpoint, at: Bookmark, interrupts: Interrupts) -> None:
        is_last_batch = at.batch.stop == self._runs.stop
        is_finished = is_last_batch and at.recorded == self._experiment.record_count
        is_ending = is_finished or interrupts.pending is not None
        if saved.due or is_ending:
            saved.save(at, self.backend.snapshot())
        if is_ending:
            saved.wait()
            interrupts.release()
        interrupts.hold()  # not before the first chunk: compiling is slow, and saves nothing

    def _resuming(self, at: Bookmark) -> str:
        return (
            f"Resuming at stage {at.stage:,} of runs {at.batch.start + 1:,} to {at.batch.stop:,}: "
            f"{batches.share_done(self._experiment, self._runs, at):.0%} done."
        )
