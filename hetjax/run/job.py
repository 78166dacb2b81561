"""A job is an experiment that is ready to play: it traces the rules, and makes back ends."""

import functools

from hetjax.backend import Backend, Batch
from hetjax.engine import debugger, devices
from hetjax.engine.engine import Engine
from hetjax.engine.traces import Traces, trace
from hetjax.experiment.experiment import Experiment
from hetjax.games.storage import stack
from hetjax.numerics import forks
from hetjax.reference.loop import Reference
from hetjax.run import fingerprints
from hetjax.run.ending import Ending
from hetjax.run.thinning import Thinning

_SAMPLED_RUNS = 61  # a prime, so that the sample does not follow one axis of the sweep


class Job:
    """`is_replayed` says whether a checkpoint may have to be recognised by a replay."""

    def __init__(self, experiment: Experiment, is_replayed: bool = False) -> None:
        self.experiment, self.is_replayed = experiment, is_replayed
        self.groups = experiment.groups
        self.endings = [Ending(experiment, group) for group in self.groups]
        self._games = stack(experiment.grid.games)
        self._samples = list(map(_sample, self.groups))
        self._traces: dict[int, Traces] = {}

    @functools.cached_property
    def fingerprint(self) -> str:
        return fingerprints.of_experiment(
            self.experiment, map(self.traces, range(len(self.groups)))
        )

    def traces(self, group: int) -> Traces:
        if group not in self._traces:
            own, sample = self.groups[group], self._samples[group]
            self._traces[group] = trace(
                self._games, sample, own.wanted, own.dtype, self.is_replayed
            )
        return self._traces[group]

    def device(self, runs: int) -> devices.Choice:
        """Choose where this process plays a number of runs."""
        own = self.experiment
        return devices.choose(
            devices.Work(own.device, own.backend, runs, own.stages, bool(own.until))
        )

    def backend(self, group: int, runs: int, threads: int | None = None) -> Backend:
        """Make a back end that suits a number of runs. By default it uses all of the cores."""
        own, sample, device = self.groups[group], self._samples[group], self.device(runs).platform
        backend: Backend
        if own.backend == "numpy":
            self.traces(group)  # only to refuse tables of the wrong shape
            backend = Reference(self._games, sample.agents, own.wanted)
        elif debugger.is_wanted():
            backend = debugger.Debugger(self._games, own.wanted, own.dtype, device)
        else:
            traces = self.traces(group)
            backend = Engine(traces, self._games, sample, runs, own.backend, device, threads)
        if (backend.name, backend.device) not in (("kernel", "cpu"), ("numpy", "cpu")):
            forks.refuse_xla()
        return Thinning(backend) if own.until else backend


def _sample(group: Experiment) -> Batch:
    return group.batch(range(0, group.runs, group.runs // _SAMPLED_RUNS + 1))
