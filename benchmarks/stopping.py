"""How soon `hetjax run` hears Ctrl-C, and how much work `kill -9` costs it."""

import contextlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hetjax.run import packing
from hetjax.run.checkpoints.saves import STATE

_SMALL = 'game.name = "paper_example"'
#: Each would play for hours. The last two record over 100 MB.
_CONFIGS = {
    "30 trials": f"{_SMALL}\nstages = 1e12",
    "many batches, summary": f"{_SMALL}\nstages = 1e4\ntrials = 1e9\nsummary = true",
    "1,024 trials of 20 states": (
        'game = { name = "random", states = 20, actions = 10 }\n'
        'stages = 1e10\ntrials = 1024\nkeep = "v"'
    ),
    "8,192 trials, all kept": f"{_SMALL}\nstages = 1e10\ntrials = 8192",
    "30 trials of soccer, all kept": 'game.name = "soccer"\nstages = 1e12',
}
# The command line, which also prints when each chunk ended, and where.
_LOGGING_RUN = """
import time
from hetjax import cli
from hetjax.run import batches
play_chunk = batches._play_chunk
def logged(*arguments):
    at = play_chunk(*arguments)
    print("chunk", time.time(), at.batch.start, at.stage, flush=True)
    return at
batches._play_chunk = logged
cli.main()
"""
_PLAYING_SECONDS = 12.0


def report(rounds: int) -> list[str]:
    chance, lines = random.Random(0), []
    for name, config in _CONFIGS.items():
        # The first moment is while it imports or compiles.
        moments = [chance.uniform(0.5, 3), *(chance.uniform(3, 8) for _ in range(rounds - 1))]
        heard = max(_seconds_to_stop(config, moment) for moment in moments)
        lost = _most_seconds_lost(config)
        lines.append(f"{name}: Ctrl-C ends it in {heard:.2f} s; `kill -9` loses {lost:.1f} s")
    return lines


def _seconds_to_stop(config: str, moment: float) -> float:
    with _running(config, "-m", "hetjax") as (process, _):
        time.sleep(moment)
        began = time.perf_counter()
        process.send_signal(signal.SIGINT)
        process.wait()
        _require_code(process, 128 + signal.SIGINT)
        return time.perf_counter() - began


def _most_seconds_lost(config: str) -> float:
    """Return the greatest age of the checkpoint on the disk, from the first chunk to a kill."""
    with _running(config, "-c", _LOGGING_RUN) as (process, folder):
        state, stamp, commits = folder / "out" / "checkpoint" / STATE, None, []
        while (line := process.stdout.readline()) and not line.startswith("chunk"):
            pass
        began = time.time()
        while time.time() < began + _PLAYING_SECONDS or len(commits) < 3:
            _require_code(process, None)
            time.sleep(0.01)
            if state.exists() and stamp != (stamp := state.stat().st_mtime_ns):
                commits.append((time.time(), _position(state)))
        process.kill()
        killed, chunks = time.time(), [line, *process.stdout.read().splitlines()]
    reached = {(int(run), int(stage)): float(at) for _, at, run, stage in map(str.split, chunks)}
    # Until each commit, a kill would go back to the moment at which the one before was played.
    saved = [began, *(reached[position] for _, position in commits)]
    return float(np.subtract([*(at for at, _ in commits), killed], saved).max())


def _position(state: Path) -> tuple[int, int]:
    with np.load(state) as archive:
        _, (tasks, *_) = packing.unpack(archive["ledger"].tobytes())
    return tasks[0].at.batch.start, tasks[0].at.stage


@contextlib.contextmanager
def _running(config: str, *program: str) -> Iterator[tuple[subprocess.Popen[str], Path]]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "long.toml").write_text(config)
        process = subprocess.Popen(
            [sys.executable, *program, "run", "long.toml", "--out", "out"],
            cwd=folder,
            env=os.environ | {"XDG_CACHE_HOME": folder},  # so that it compiles
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        try:
            yield process, Path(folder)
        finally:
            process.kill()
            process.wait()


def _require_code(process: subprocess.Popen[str], code: int | None) -> None:
    """None is the code of a process that is still running."""
    if process.poll() != code:
        sys.exit(f"hetjax run ended with {process.returncode}, and not {code}.")
