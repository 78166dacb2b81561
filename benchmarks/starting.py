"""How long it takes to get going, each time in a new process with nothing cached."""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import matplotlib

import hetjax

_IMPORTS = "import jax, xarray, matplotlib.pyplot, scipy.optimize, h5netcdf"
_FIRST_CALL = """
import time, hetjax as hj
game, agents = hj.games.{game}, (hj.LocalQ(1, 0.002), hj.LocalQ(0.5, 0.002))
simulate, began = hj.simulate, time.perf_counter()
simulate(game, agents, 1, record=1)
print(time.perf_counter() - began)
"""
_LATER_CALLS = """
import statistics, time, hetjax as hj
game, agents = hj.games.random(2, 2), (hj.LocalQ(1, 0.002), hj.LocalQ(0.5, 0.002))

def seconds(stages, trials):
    began = time.perf_counter()
    hj.simulate(game, agents, stages, trials, record=1, keep="v", progress=False)
    return time.perf_counter() - began

fixed = [statistics.median(seconds(1, trials) for _ in range(21)) for trials in (30, 4096)]
rate = 20_000 * 4096 / (seconds(20_000, 4096) - fixed[1])
print(*fixed, *(each * rate for each in fixed))
"""
_GAMES = ("paper_example()", "random(20, 10)", "random(2, 100)", "random(2, 1000)")


def report(rounds: int) -> list[str]:
    compileall.compile_dir(hetjax.__path__[0], quiet=1)  # as pip does for every other package
    lines = []
    for game in _GAMES:
        seconds = [
            float(in_new_process("-c", _FIRST_CALL.format(game=game))[1]) for _ in range(rounds)
        ]
        lines.append(f"the first `simulate` of `{game}`: {statistics.median(seconds):.2f} s")
    later = [in_new_process("-c", _LATER_CALLS)[1].split() for _ in range(rounds)]
    few, many, *stages = (statistics.median(map(float, x)) for x in zip(*later, strict=True))
    for trials, taken, count in zip((30, 4096), (few, many), stages, strict=True):
        lines.append(
            f"a later call of one stage, with {trials:,} trials: {taken:.3f} s, "
            f"as long as {count / 1e6:.1f} million stages of `wide`"
        )
    pairs = [
        (in_new_process("-m", "hetjax", "run", "paper")[0], in_new_process("-c", _IMPORTS)[0])
        for _ in range(rounds)
    ]
    seconds = statistics.median(whole for whole, _ in pairs)
    ratio = statistics.median(whole / imports for whole, imports in pairs)
    return [*lines, f"`hetjax run paper`: {seconds:.1f} s, {ratio:.2f} times `{_IMPORTS}`"]


def in_new_process(*arguments: str) -> tuple[float, str]:
    """Return the seconds that a process takes in an empty folder, and what it prints."""
    with tempfile.TemporaryDirectory() as folder:
        # The list of fonts is made once for a machine, and is not ours to time.
        caches = {"XDG_CACHE_HOME": folder, "MPLCONFIGDIR": matplotlib.get_cachedir()}
        found = {"PYTHONPATH": str(Path(__file__).parents[1])}
        began = time.perf_counter()
        printed = subprocess.check_output(
            [sys.executable, *arguments], cwd=folder, env=os.environ | caches | found, text=True
        )
        return time.perf_counter() - began, printed
