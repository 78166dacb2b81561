"""`hetjax check`."""

import collections
import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hetjax.cli import earlier, sources, terminal
from hetjax.engine import devices
from hetjax.engine.machine import available_memory
from hetjax.experiment.axes import Axis
from hetjax.experiment.grid import Grid
from hetjax.games.game import Game
from hetjax.run import memory
from hetjax.run.dispatcher import Dispatcher
from hetjax.theory.guarantees import Guarantees, assess, table_if_any, why_no_table

_MOST_LISTED, _MOST_ASSESSED, _MOST_TABULATED = 12, 20_000, 200


def check(name: str, overrides: Sequence[str], full: bool) -> None:
    source, _ = sources.load(name, overrides, full)
    sources.say_what_was_read(source)
    if first := earlier.configs_of(source):
        names = " and ".join(path.name for path in first)
        terminal.say(f"Start:   from {names}, which is played first and is not checked here")
    else:
        source = earlier.with_start(source, Path)
    experiment = source.experiment
    with Dispatcher(experiment) as dispatcher:
        grid, needed = experiment.grid, dispatcher.memory_needed
    terminal.say(f"Game:    {grid.games[0]!r}")
    terminal.say(f"Grid:    {' × '.join(map(_describe, grid.axes)) or 'a single cell'}")
    terminal.say(f"Work:    {sources.size(experiment)} = {experiment.runs * experiment.stages:.3g}")
    terminal.say(f"Device:  {_device(dispatcher)}")
    terminal.say(
        f"Memory:  about {memory.in_words(needed.peak)}, of which the result is "
        f"{memory.in_words(needed.result)}; {memory.in_words(available_memory())} is available"
    )
    memory.require(experiment, needed)
    terminal.say("Guarantees:")
    _show_guarantees(grid)


def _device(dispatcher: Dispatcher) -> str:
    if (reason := dispatcher.why_not_a_gpu) and devices.of(None)[0].platform != "cpu":
        return f"{dispatcher.placement}, since {reason}"
    return dispatcher.placement


def _describe(axis: Axis) -> str:
    labels = [f"{x:g}" if isinstance(x, float) else str(x) for x in axis.labels.tolist()]
    if len(labels) > 5:
        labels = [*labels[:2], "...", f"{labels[-1]}: {len(labels):,} values"]
    return f"{axis.name} ({', '.join(labels)})"


def _show_guarantees(grid: Grid) -> None:
    if reason := why_no_table(grid.games[0]):  # the games of a grid have one structure
        terminal.say(f"  None: the paper covers only tables for two agents. {reason}")
        return
    most = _MOST_ASSESSED if isinstance(grid.games[0], Game) else _MOST_TABULATED
    numbers = np.linspace(0, grid.size - 1, min(grid.size, most)).round().astype(int)
    table = functools.lru_cache(maxsize=8)(table_if_any)
    promises = [assess(table(game) or game, agents) for game, agents in grid.cells(numbers)]
    if grid.size <= _MOST_LISTED:
        for number, promise in enumerate(promises):
            terminal.say(f"  {grid.describe(number) or 'this cell'}: {_verdict(promise)}")
            for reason in _all_reasons(promise):
                terminal.say(f"    {reason}")
        return
    sample = f", spread over all {grid.size:,}" if len(promises) < grid.size else ""
    covered = sum(promise.applies for promise in promises)
    terminal.say(f"  convergence is guaranteed in {covered:,} of {len(promises):,} cells{sample}")
    if bands := [promise.band for promise in promises if promise.band is not None]:
        terminal.say(f"  the band on v is ±{min(bands):.5g} to ±{max(bands):.5g}")
    counts = collections.Counter(reason for promise in promises for reason in _all_reasons(promise))
    for reason, count in counts.most_common(_MOST_LISTED):
        terminal.say(f"  in {count:,}: {reason}")
    if len(counts) > _MOST_LISTED:
        terminal.say(f"  and {len(counts) - _MOST_LISTED:,} rarer reasons")


def _verdict(promise: Guarantees) -> str:
    phrases = [
        f"{name} {'does not apply' if reasons else 'applies'}"
        for name, reasons in promise.results.items()
    ]
    if promise.d is not None:
        phrases.append(f"d = {promise.d:.4g}")
    if promise.band is not None:
        phrases.append(f"band ±{promise.band:.5g}")
    return "; ".join(phrases) or "no result of the paper applies"


def _all_reasons(promise: Guarantees) -> list[str]:
    return list(dict.fromkeys(sum(promise.results.values(), promise.reasons)))
