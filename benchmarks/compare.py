"""Times contenders in turns on one workload, so that a machine's drift hits them all alike."""

import dataclasses
import importlib.util
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import hetjax as hj
from benchmarks.contenders import HELD_TO_AVX2
from hetjax.compiler.compiling import host
from hetjax.games.game import AnyGame

HEADER = ("workload", "contender", "M stages/s", "hetjax ÷ this", "compile s", "peak MiB", "mean v")
_LEAST_STAGES = 50
# Exploration is over by then, and hardly a trial has stopped, so all play the same stages.
_PRICING_STAGES = 10**6
_COMMUTER_STAGES = 5 * 10**4
_COURNOT_STAGES = 2 * 10**5  # the temperature falls from 1,000 to 18


@dataclasses.dataclass(frozen=True)
class Contender:
    name: str
    module: str
    options: dict[str, Any] = dataclasses.field(default_factory=dict)
    batched: bool = True  # the others play trials one after another, so one trial gives their rate
    needs: str = "hetjax"  # a module or a command
    stages: int | None = None  # if a stage's cost changes along a trial
    needs_avx2: bool = False

    @property
    def is_installed(self) -> bool:
        if self.needs_avx2 and host().vector_bytes < 32:
            return False
        return bool(importlib.util.find_spec(self.needs) or shutil.which(self.needs))


OURS = Contender("hetjax", "ours")
NUMBA = Contender("Numba", "numba_loop", needs="numba")
REFERENCE = Contender("NumPy reference", "ours", {"backend": "numpy"}, batched=False)
COACTION = Contender("coaction", "coaction_agents", batched=False)
C_LOOP = Contender("C loop", "c_loops", {"source": "c_plain.c"}, needs="cc")
C_VECTORS = Contender("C in vector registers", "c_loops", {"source": "c_vector.c"}, needs="cc")
COMPILED = (OURS, C_LOOP, NUMBA)
SLOWER = (
    Contender("hetjax under vmap", "ours", {"backend": "vmap"}),
    Contender("plain JAX", "plain_jax"),
    REFERENCE,
    COACTION,
)
Q_LEARNERS = (
    Contender("hetjax, QLearning", "ours", {"agents": "QLearning"}),
    Contender("hetjax, plain arrays", "ours", {"agents": "plain arrays"}),
)
VARIANTS = (
    Contender("hetjax, a cell per trial", "ours", {"as_cells": True}),
    Contender(
        "hetjax, all at 100 stages", "ours", {"keep": ["v", "q", "pi", "visits"], "record": 100}
    ),
    Contender("hetjax, with reward", "ours", {"keep": ["v", "reward"]}),
    Contender("hetjax, watched by until", "ours", {"until": 10**9}),
    Contender("hetjax, float32", "ours", {"dtype": "float32"}),
)
PRICERS = (
    Contender("hetjax", "ours", {"pricers": "QLearning"}, stages=_PRICING_STAGES),
    Contender("Numba", "numba_pricing", needs="numba", stages=_PRICING_STAGES),
)
PLAIN_PRICERS = Contender(
    "hetjax, plain arrays", "ours", {"pricers": "plain arrays"}, stages=_PRICING_STAGES
)
C_PRICERS = Contender(
    "C in vector registers",
    "c_loops",
    {"source": "c_pricing.c"},
    needs="cc",
    stages=_PRICING_STAGES,
    needs_avx2=True,
)
COMMUTERS = (
    Contender("hetjax", "ours", {"commuters": 100}, stages=_COMMUTER_STAGES),
    Contender(
        "Numba", "numba_commuters", {"commuters": 100}, needs="numba", stages=_COMMUTER_STAGES
    ),
)
FIRMS = (
    Contender("hetjax", "ours", {"firms": 5}, stages=_COURNOT_STAGES),
    Contender("Numba", "numba_cournot", {"firms": 5}, needs="numba", stages=_COURNOT_STAGES),
)
HEDGERS = (
    Contender("hetjax", "ours", {"agents": "Hedge"}),
    Contender("Numba", "numba_hedge", needs="numba"),
)
NEIGHBOURS = (
    Contender("hetjax", "ours", {"network": 100}),
    Contender("Numba", "numba_network", {"network": 100}, needs="numba"),
)
PEERS = (
    Contender("Nashpy", "nashpy_play", batched=False, needs="nashpy"),
    Contender("QuantEcon", "quantecon_play", batched=False, needs="quantecon"),
)


def _market(firms: int) -> AnyGame:
    return hj.games.logit_pricing(firms=firms).with_discount(0.95)


#: Each workload's game, unless each contender writes that itself; its trials; its contenders.
WORKLOADS: dict[str, tuple[Callable[[], AnyGame] | None, int, tuple[Contender, ...]]] = {
    "wide": (lambda: hj.games.random(2, 2), 4096, (*COMPILED, C_VECTORS, *SLOWER, *VARIANTS)),
    "long": (lambda: hj.games.random(2, 2), 30, COMPILED),
    "one": (lambda: hj.games.random(2, 2), 1, COMPILED),
    "medium": (lambda: hj.games.random(20, 10), 1024, COMPILED + SLOWER),
    "soccer": (hj.games.soccer, 256, (OURS, NUMBA, REFERENCE)),
    "matrix": (lambda: hj.games.random(1, 3, 0), 1024, (OURS, REFERENCE, *PEERS)),
    "q": (lambda: hj.games.random(20, 10), 1024, Q_LEARNERS),
    "pricing": (lambda: _market(2), 64, (*PRICERS, C_PRICERS)),
    "plain": (lambda: _market(2), 64, (PLAIN_PRICERS, PRICERS[1])),
    "three": (lambda: _market(3), 32, PRICERS),
    "commuters": (None, 64, COMMUTERS),
    "cournot": (None, 64, FIRMS),
    "hedge": (lambda: hj.games.random(1, 10, 0), 64, HEDGERS),
    "network": (None, 64, NEIGHBOURS),
}


class Worker:
    def __init__(
        self, contender: Contender, python: str, game_file: Path, trials: int, avx2: bool
    ) -> None:
        self.name, self.trials = contender.name, trials if contender.batched else 1
        arguments = contender.module, game_file, str(self.trials), json.dumps(contender.options)
        self.process = subprocess.Popen(
            [python, "-m", "benchmarks.worker", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=Path(__file__).parents[1],
            env={
                **os.environ,
                "JAX_PLATFORMS": "cpu",
                "JAX_ENABLE_COMPILATION_CACHE": "false",
                **(HELD_TO_AVX2 if avx2 else {}),
            },
        )
        self.stages, self.rates = _LEAST_STAGES, []
        self.compile_seconds = max(0, self.time() - self.time())

    def time(self) -> float:
        print(self.stages, file=self.process.stdin, flush=True)
        if not (reply := self.process.stdout.readline()):
            sys.exit(f"{self.name} failed; its error is above.")
        seconds, self.value, self.mebibytes = json.loads(reply)
        return seconds

    def calibrate(self, seconds: float) -> None:
        # A call's fixed costs would end the search early, so it goes on until they are small.
        while (taken := self.time()) < seconds / 2:
            self.stages *= 4 if taken < seconds / 4 else 2
        self.stages = _LEAST_STAGES * max(1, round(self.stages * seconds / taken / _LEAST_STAGES))


def compare(
    workload: str, seconds: float, rounds: int, coaction: str | None, avx2: bool
) -> list[list[str]]:
    """Return a table's rows. Rates, and the ratios within each round, are medians over rounds."""
    make_game, trials, contenders = WORKLOADS[workload]
    game, workers = make_game() if make_game else hj.matrix_game([[0]]), []
    with tempfile.TemporaryDirectory() as folder:
        np.savez(game_file := Path(folder, "game.npz"), **_tables(game))
        for contender in contenders:
            python = coaction if contender is COACTION else sys.executable
            if python and contender.is_installed:
                workers.append(Worker(contender, python, game_file, trials, avx2))
                if contender.stages or contender in VARIANTS:
                    workers[-1].stages = contender.stages or workers[0].stages
                else:
                    workers[-1].calibrate(seconds)
            else:
                print(f"{workload}: {contender.name} is not installed; skipped.", file=sys.stderr)
    for worker in workers * rounds:
        worker.rates.append(worker.trials * worker.stages / worker.time() / 1e6)
    for worker in workers:
        worker.process.communicate()
    return [
        [
            workload,
            worker.name,
            _figure(statistics.median(worker.rates)),
            _figure(statistics.median(np.divide(workers[0].rates, worker.rates))),
            f"{worker.compile_seconds:.1f}",
            f"{worker.mebibytes:.0f}",
            f"{worker.value:.3f}",
        ]
        for worker in workers
    ]


def _tables(game: AnyGame) -> dict[str, Any]:
    if not isinstance(game, hj.Game):
        return {"rewards": game.payoffs[0], "discount": game.discount}
    names = "rewards", "probabilities", "successors", "discount"
    return {name: table for name in names if (table := getattr(game, name)) is not None}


def _figure(number: float) -> str:
    return f"{float(f'{number:.3g}'):,g}"
