"""How much memory an experiment needs, and the refusal of one that cannot fit."""

import math
from typing import NamedTuple

import jax
import numpy as np

from hetjax.checks import InputError
from hetjax.engine.machine import available_memory
from hetjax.experiment.experiment import Experiment

_COMPILER_BYTES = 200 * 2**20
# A summary holds five moments and four statistics of each entry, and pools them with temporaries.
_SUMMARY_COPIES = 13
# A game is also stacked, placed on the device, and written into the result as text.
_GAME_COPIES = 6


class Estimate(NamedTuple):
    result: int  # bytes
    peak: int  # bytes while the result is made, beyond what the process holds now


def row_bytes(experiment: Experiment) -> int:
    """Return the bytes that the result has for one run; or in a summary, for one cell."""
    record, final = (
        sum(
            math.prod(shape) * (8 if experiment.summary else np.dtype(dtype).itemsize)
            for shape, dtype in arrays.values()
        )
        for arrays in (experiment.records, experiment.finals)
    )
    return (4 if experiment.summary else 1) * (experiment.record_count * record + final)


def estimate(experiment: Experiment, working_bytes: int, copies: int = 1) -> Estimate:
    """`copies` is the number of copies of the records that exist while they are joined."""
    result = row_bytes(experiment) * (
        experiment.grid.size if experiment.summary else experiment.runs
    )
    held = result * _SUMMARY_COPIES // 4 if experiment.summary else result
    games = sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(experiment.grid.games))
    labelled = experiment.grid.size + (0 if experiment.summary else 2 * experiment.runs)
    coordinates = 8 * (4 * experiment.record_count + labelled)
    rest = working_bytes + _GAME_COPIES * games + coordinates + _COMPILER_BYTES
    return Estimate(result, copies * held + rest)


def require(experiment: Experiment, needed: Estimate) -> None:
    if needed.peak <= (free := available_memory()):
        return
    remedies = []
    if experiment.record_count > 1:
        remedies.append(f"record fewer stages than {experiment.record_count:,}")
    if experiment.keep not in (("v",), ()):
        remedies.append("keep fewer variables (keep=['v'])")
    if not experiment.summary and not experiment.layouts:
        remedies.append("set summary=True, which keeps statistics and not trials")
    raise InputError(
        f"this run needs about {in_words(needed.peak)} of memory, {in_words(needed.result)} of it "
        f"for the result, and {in_words(free)} is available. "
        f"You can {', or '.join([*remedies, 'split the sweep'])}."
    )


def in_words(size: float) -> str:
    units = ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB")
    power = min(int(math.log(max(size, 1), 1024)), len(units) - 1)
    scaled = size / 1024**power
    decimals = 1 if power > 0 and scaled < 10 else 0
    return f"{scaled:,.{decimals}f} {units[power]}"
