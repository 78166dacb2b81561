"""Reads checkpoints of versions 1 to 3. Each holds one task, and that task's records."""

import itertools
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hetjax.formats.native import JsonObject
from hetjax.numerics.arrays import Arrays
from hetjax.run import tasks
from hetjax.run.checkpoints import journal, saves
from hetjax.run.ledger import Ledger
from hetjax.run.tasks import Bookmark, Report, Task


def begun(header: JsonObject) -> range:
    return range(header["runs"][0], header["batch"][1])


def adopt(ledger: Ledger, number: int, folder: Path) -> bool:
    """Enter a group's checkpoint, unless the ledger has begun its runs. Tell whether it did."""
    group = ledger.groups[number]
    with saves.opened(folder) as (header, archive):
        if not (task := _claim(ledger, number, begun(header))):
            return False
        at = Bookmark(range(*header["batch"]), header["stage"], header["recorded"])
        collector, count = ledger.collector_for(task), group.record_count
        live = list(collector.rows(at.batch))
        if header["version"] == 1:  # its journal has only whole rows
            blocks = [(*rows, 0, count) for rows in itertools.pairwise(header["edges"])]
        else:  # its journal also has the records so far of the rows that only the batch changes
            blocks, own = header["blocks"], tasks.own_runs(group, at)
            live = [row for row in live if not (own and row in collector.rows(own))]
        saved = _starting_with(archive, "live/")
        shapes = {name: (len(live), *x.shape[1:]) for name, x in collector.arrays.items()}
        if shapes != {name: x.shape for name, x in saved.items()}:
            raise saves.foreign(folder)
        for name, array in collector.arrays.items():
            array[live] = saved[name]
        regions = [collector.region(range(*x[:2]), range(*x[2:])) for x in blocks]
        journal.read(folder / saves.JOURNAL, 0, regions, header["checksum"])
        records, rest = tasks.advanced(group, collector, task, at)
        if rest and rest.at.batch:
            state, held = (_starting_with(archive, prefix) for prefix in ("run/", "held/"))
            rest = rest._replace(state=state, held=held)
        ledger.enter(task, Report(records, rest, header.get("played_by", [])))
    return True


def _claim(ledger: Ledger, group: int, runs: range) -> Task | None:
    """Return a fresh task that begins with these runs."""
    for task in ledger.tasks:
        if task.group == group and runs.start in task.unbegun and runs.stop <= task.runs.stop:
            if runs.start == task.runs.start:
                return task
            return ledger.split(task, runs.start)[1] if runs.start > task.at.batch.start else None
    return None


def _starting_with(archive: Mapping[str, np.ndarray], prefix: str) -> Arrays:
    return {key.removeprefix(prefix): archive[key] for key in archive if key.startswith(prefix)}
