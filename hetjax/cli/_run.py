"""`hetjax run`."""

import time
from collections.abc import Sequence
from pathlib import Path

from hetjax.cli import _report, _terminal
from hetjax.experiment import config, provenance, simulate, store
from hetjax.experiment.spec import Experiment
from hetjax.numerics.checks import InputError


def run(name: str, out: Path | None, overrides: Sequence[str], force: bool) -> None:
    began, path = time.monotonic(), config.locate(name)
    experiment = config.load(path, overrides)
    folder = out or Path("results", path.stem)
    folder.mkdir(parents=True, exist_ok=True)
    target = folder / "result.nc"
    earlier = store.open_result(target) if target.exists() and not force else None
    if earlier is not None and earlier.attrs["experiment"] != provenance.to_json(experiment):
        raise InputError(f"{target} is another experiment's; give another --out, or --force.")
    _terminal.say(f"Running {path.stem}: {size(experiment)}.")
    result = simulate.run(experiment)
    store.save_result(result, target)
    written = ", ".join([target.name, *_report.report(result, folder)])
    _terminal.say(f"Wrote {written} to {folder} in {time.monotonic() - began:.1f} s.")


def size(experiment: Experiment) -> str:
    counts = {"cell": experiment.grid.size, "trial": experiment.trials, "stage": experiment.stages}
    return " × ".join(f"{count:,} {unit}{'s' * (count > 1)}" for unit, count in counts.items())
