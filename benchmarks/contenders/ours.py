"""hetjax, through `simulate`."""

import numpy as np

import hetjax as hj
from benchmarks.contenders import TAU, THETAS, Job, Run


def prepare(job: Job) -> Run:
    if job.successors is None:
        game = hj.stochastic_game(job.rewards, job.probabilities, job.discount)
    else:
        game = hj.sparse_game(job.rewards, job.successors, job.probabilities, job.discount)
    agents = (
        [hj.LocalQ(theta, TAU) for theta in THETAS] if job.discount else [hj.fictitious_play()] * 2
    )
    options = {"trials": job.trials, "record": 4, "keep": "v", "progress": False, **job.options}
    if options.pop("as_cells", False):
        options |= {"trials": 1, "sweep": {"tau": np.linspace(TAU, 2 * TAU, job.trials)}}
    simulate = hj.simulate
    return lambda stages: float(simulate(game, agents, stages, **options).v[..., -1, 0, :].mean())
