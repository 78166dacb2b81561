"""How hetjax's cost grows with trials, cells, states and actions."""

import time
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.ticker import LogLocator

import hetjax as hj
from benchmarks.contenders import Job, Run, ours

Curves = dict[str, dict[int, float]]

_COUNTS = (1, 10, 100, 1000, 10_000, 100_000)
_PANELS = {
    "trials, or cells of one trial": ("trials", "cells"),
    "states (3 × 3 actions)": ("dense states", "sparse states"),
    "actions of each agent (2 states)": ("actions",),
}


def cases() -> Iterator[tuple[str, int, hj.Game, int, dict]]:
    small = hj.games.random(2, 2)
    for count in _COUNTS:
        yield "trials", count, small, count, {}
        yield "cells", count, small, count, {"as_cells": True}
    for states in (1, 2, 3, 5, 8, 9, 16, 32, 128):
        yield "dense states", states, hj.games.random(states, 3), 256, {}
    for states in (10, 100, 1000, 10_000):
        yield "sparse states", states, hj.games.random_sparse(states, 3), 64, {}
    for actions in (2, 3, 4, 8, 16, 32, 64):
        yield "actions", actions, hj.games.random(2, actions), 256, {}


def measure(seconds: float) -> Curves:
    """Return million stages per second, after compilation, in a run of at least `seconds`."""
    curves: Curves = {}
    for curve, size, game, trials, options in cases():
        tables = game.rewards, game.successors, game.probabilities
        run, stages = ours.prepare(Job(*tables, game.discount, trials, options)), 500
        run(1)

        while (taken := _timed(run, stages)) < seconds:
            stages = int(stages * min(10, 1.5 * seconds / taken))
        curves.setdefault(curve, {})[size] = trials * stages / taken / 1e6
    return curves


def _timed(run: Run, stages: int) -> float:
    began = time.perf_counter()
    run(stages)
    return time.perf_counter() - began


def chart(curves: Curves, path: Path) -> None:
    figure, panels = plt.subplots(1, 3, figsize=(10, 3.2), sharey=True, layout="constrained")
    for axes, (label, names) in zip(panels, _PANELS.items(), strict=True):
        for name, style in zip(names, ("o-", "s--"), strict=False):
            axes.loglog(*zip(*curves[name].items(), strict=True), style, label=name, markersize=4)
        axes.set_xlabel(label)
        axes.minorticks_off()
        axes.tick_params(labelsize=8)
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.grid(alpha=0.3)
        if len(names) > 1:
            axes.legend(frameon=False)
    panels[2].set_xticks(list(curves["actions"]))
    panels[0].yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    panels[0].yaxis.set_major_formatter("{x:g}")
    panels[0].set_ylabel("million stages per second")
    figure.savefig(path, dpi=130)
