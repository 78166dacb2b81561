"""Two local Dask workers, with a core each, against one process on both cores."""

import statistics
import time

import hetjax as hj

_JOB_SECONDS, _STAGES = 30.0, 100_000


def report(rounds: int) -> list[str]:
    from distributed import Client, LocalCluster

    game, agents = hj.games.random(2, 2), (hj.LocalQ(1, 0.002), hj.LocalQ(0.5, 0.002))

    def seconds(trials: int, executor: Client | None = None) -> float:
        began = time.perf_counter()
        hj.simulate(game, agents, _STAGES, trials, record=10, progress=False, executor=executor)
        return time.perf_counter() - began

    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "security": True}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, protocol="tls", **place) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        seconds(1024)
        trials = round(1024 * _JOB_SECONDS / seconds(1024))
        # The workers are new in the first round, so it includes their imports and compilation.
        pairs = [(seconds(trials), seconds(trials, client)) for _ in range(rounds)]
    lines = [f"one process {x:.1f} s, two workers {y:.1f} s: {x / y:.2f}" for x, y in pairs]
    ratio = statistics.median(x / y for x, y in pairs)
    return [*lines, f"the median for {trials:,} trials of {_STAGES:,} stages: {ratio:.2f}"]
