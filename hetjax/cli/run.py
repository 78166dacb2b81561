"""`hetjax run`."""

import contextlib
import os
import shutil
import time
from collections.abc import Sequence
from pathlib import Path

from hetjax.checks import InputError
from hetjax.cli import caches, earlier, outputs, sources, stopping, terminal, workers
from hetjax.cli.outputs import RESULT
from hetjax.experiment import config
from hetjax.results import netcdf
from hetjax.results.recognition import is_joined
from hetjax.run import fingerprints, memory, waiting
from hetjax.run.checkpoints import locks
from hetjax.run.checkpoints.saves import Saves, UnusableCheckpointError
from hetjax.run.dispatcher import Dispatcher
from hetjax.run.ledger import Ledger
from hetjax.run.ranks import slurm
from hetjax.run.ranks.launch import Launch

_SAVED = "The run has finished, and is saved. After Ctrl-C, the same command writes its result."


def run(
    name: str,
    out: Path | None,
    overrides: Sequence[str],
    force: bool,
    launch: Launch | None,
    full: bool,
    scheduler: str | None = None,
    waiting_for_it: tuple[Path, ...] = (),
) -> Path:
    """Return the result's file. `waiting_for_it` are the configs that start from this one."""
    if launch and scheduler is not None:
        raise InputError(
            "--scheduler uses a cluster that is running, but --coordinator or srun starts one. "
            "Leave one of them out."
        )
    os.environ.update(slurm.share_of_gpus(os.environ))  # before JAX looks for any
    began = time.monotonic()
    source, measures = sources.load(name, overrides, full)
    folder = out or Path("results", source.name)

    def play_first(path: Path) -> Path:
        if launch:
            raise InputError(
                f"start names the config {path.name}, which several processes cannot play first; "
                "run it by itself, and name its result."
            )
        if path.resolve() in waiting_for_it:
            raise InputError(f"{path.name} starts from itself; name an earlier config or result.")
        is_full = full and config.has_full(path)
        inside, waiting_now = folder / f"start-{path.stem}", (*waiting_for_it, path.resolve())
        return run(str(path), inside, [], force, None, is_full, scheduler, waiting_now)

    experiment = earlier.with_start(source, play_first).experiment
    saves = Saves(folder / "checkpoint", has_siblings=True, discards=force)
    with contextlib.ExitStack() as stack:
        stack.enter_context(caches.caching_compilations())
        stack.enter_context(stopping.before_leaving(lambda _: locks.release_leases()))
        if launch and launch.rank:
            workers.follow(launch, experiment, saves)
            return folder / RESULT
        leader = launch and stack.enter_context(workers.leading(launch, experiment, saves))
        pool = leader.pool if leader else None
        if scheduler is not None:
            pool = stack.enter_context(workers.of_scheduler(scheduler))
        dispatcher = stack.enter_context(Dispatcher(experiment, saves, pool))
        sources.say_what_was_read(source)
        needed = dispatcher.memory_needed
        memory.require(experiment, needed)
        stack.enter_context(locks.locked(folder))
        if not force and _finished(folder, dispatcher.job.fingerprint):
            terminal.say(f"{folder / RESULT} already holds this experiment; --force repeats it.")
            result = stack.enter_context(netcdf.open_result(folder / RESULT))
        else:
            _require_disk(folder, saves, needed.result)
            outputs.wait_until_closed(folder, most_seconds=waiting.QUIET_SECONDS)
            size = sources.size(experiment)
            terminal.say(f"Running {source.name}: {size}, on {dispatcher.placement}.")
            result = dispatcher.gather(_play(dispatcher))
            outputs.wait_until_closed(folder, hint=_SAVED)
            netcdf.save_result(result, folder / RESULT)
            outputs.remove_reports(folder)
            saves.remove()
        if leader:
            leader.dismiss()  # nobody waits for the report

        from hetjax.cli import report  # matplotlib and SciPy are slow to import

        reports = report.report(result, folder, source.figures, measures)
        written = ", ".join([RESULT, *reports])
        terminal.say(f"{folder} has {written} ({time.monotonic() - began:.1f} s).")
    return folder / RESULT


def _play(dispatcher: Dispatcher) -> Ledger:
    try:
        return dispatcher.play(None, terminal.say)
    except UnusableCheckpointError as error:
        raise InputError(f"{error} --force deletes it.") from None


def _finished(folder: Path, fingerprint: str) -> bool:
    """Tell whether a folder holds this experiment's result. Refuse one with any other output."""
    remedy = "give another --out, or --force to overwrite it."
    if not (folder / RESULT).exists():
        if reports := [name for name in outputs.REPORTS if (folder / name).exists()]:
            raise InputError(f"{folder / reports[0]} is from another experiment; {remedy}")
        return False
    try:
        with netcdf.open_result(folder / RESULT) as found:
            same = fingerprints.of_json(found.attrs["experiment"]) == fingerprint
            same = same and not is_joined(found)
    except InputError as error:
        raise InputError(f"{error} For this run, {remedy}") from None
    if not same:
        raise InputError(f"{folder / RESULT} is from another experiment; {remedy}")
    return True


def _require_disk(folder: Path, saves: Saves, result_bytes: int) -> None:
    # At the end, the checkpoint and the result are on the disk together.
    needed = 2 * result_bytes - saves.size()
    if needed > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"this run needs {memory.in_words(needed)} of space on the disk of {folder}, which has "
            f"{memory.in_words(free)}; free some, give another --out, or record less."
        )
