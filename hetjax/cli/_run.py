"""`hetjax run`."""

import contextlib
import time
from collections.abc import Sequence
from pathlib import Path

import jax
import platformdirs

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
    _cache_compilations()
    result = simulate.run(experiment)
    store.save_result(result, target)
    written = ", ".join([target.name, *_report.report(result, folder)])
    _terminal.say(f"Wrote {written} to {folder} in {time.monotonic() - began:.1f} s.")


def size(experiment: Experiment) -> str:
    counts = {"cell": experiment.grid.size, "trial": experiment.trials, "stage": experiment.stages}
    return " × ".join(f"{count:,} {unit}{'s' * (count > 1)}" for unit, count in counts.items())


def _cache_compilations() -> None:
    """Keep compiled programs in the user's own cache folder, unless JAX already has another."""
    if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return
    folder = platformdirs.user_cache_path("hetjax")
    with contextlib.suppress(OSError):  # without a cache, a run only starts later
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
