"""One contender in a process of its own, so that its compile time and memory are its own."""

import importlib
import json
import resource
import sys
import time

import numpy as np

from benchmarks.contenders import Job


def main(module: str, game_file: str, trials: str, options: str) -> None:
    """For each number of stages on standard input, print the seconds, value and peak memory."""
    with np.load(game_file) as game:
        tables = game["rewards"], game.get("successors"), game.get("probabilities")
        job = Job(*tables, float(game["discount"]), int(trials), json.loads(options))
    contender, run = importlib.import_module(f"benchmarks.contenders.{module}"), None
    for line in sys.stdin:
        began = time.perf_counter()
        run = run or contender.prepare(job)  # timed, since C compiles here
        value = run(int(line))
        seconds = time.perf_counter() - began
        print(json.dumps([seconds, value, peak_mebibytes()]), flush=True)


def peak_mebibytes() -> float:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    # `ru_maxrss` would start from the parent's size.
    with open("/proc/self/status") as status:  # noqa: PTH123
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


if __name__ == "__main__":
    main(*sys.argv[1:])
