import contextlib
import dataclasses
import errno
import os
import random
import shutil
import signal
import time

import jax.numpy as jnp
import numpy as np
import optax
import pytest
import xarray as xr

import hetjax as hj
from hetjax import trial
from hetjax.engine import plan
from hetjax.run import batches, fingerprints, waiting
from hetjax.run.checkpoints import journal, locks, replay, saves
from tests.helpers import FIXTURES, PAPER, SMOOTH, assert_same_paths, interrupt_at

pytestmark = pytest.mark.usefixtures("small_batches")

ARGUMENTS = {"stages": 200, "trials": 1700, "sweep": {"theta2": [0, 0.5, 1]}, "record": 40}


def run(folder=None, agents=SMOOTH, **changes):
    return hj.simulate(PAPER, agents, **{**ARGUMENTS, **changes}, checkpoint=folder)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("hetjax-*")}


def interrupt(folder, first_run, stage, **changes):
    interrupt_at(lambda: run(folder, **changes), stage, first_run, chunk=20)


@pytest.mark.parametrize("summary", [False, True])
def test_a_run_resumed_on_other_cores_ends_exactly_as_one_left_alone(
    summary, tmp_path, monkeypatch, caplog
):
    expected = run(summary=summary)
    for cores, first_run in ((3, 0), (1, 4000)):
        monkeypatch.setattr(plan, "cores", lambda cores=cores: cores)
        interrupt(tmp_path, first_run, 50, summary=summary)
    monkeypatch.setattr(plan, "cores", lambda: 2)
    with caplog.at_level("INFO", "hetjax"):
        xr.testing.assert_identical(run(tmp_path, summary=summary), expected)
    assert "of runs 4,097 to 5,100" in caplog.text
    monkeypatch.setattr(
        batches, "_play_chunk", None
    )  # a finished checkpoint leaves nothing to play
    xr.testing.assert_identical(run(tmp_path, summary=summary), expected)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("summary", [False, True])
@pytest.mark.parametrize("trials", [1, 5, 8, 19])
def test_a_run_stopped_after_every_few_chunks_writes_each_record_once(
    summary, trials, tmp_path, monkeypatch
):
    monkeypatch.setattr(plan, "_MOST_RUNS_PER_THREAD", 4)  # batches of 8 runs
    monkeypatch.setattr(journal, "_SLICE_BYTES", 100)
    options = {"trials": trials, "summary": summary, "stages": 9, "record": [2, 3, 9], "keep": "v"}
    options["sweep"] = {"theta2": np.linspace(0, 1, 40 // trials)}
    expected, play_chunk, chance = run(**options), batches._play_chunk, random.Random(trials)

    def interrupted(*arguments):
        if chance.random() < 0.4:
            signal.raise_signal(signal.SIGINT)
        return play_chunk(*arguments[:-1], chance.choice([1, 2, 9]))

    monkeypatch.setattr(batches, "_play_chunk", interrupted)
    earlier, found = signal.signal(signal.SIGINT, signal.default_int_handler), None
    while found is None:
        with contextlib.suppress(KeyboardInterrupt):
            found = run(tmp_path, **options)
    signal.signal(signal.SIGINT, earlier)
    xr.testing.assert_identical(found, expected)
    whole = expected.v.nbytes * 5 // 4 if summary else expected.v.nbytes  # five moments
    assert (tmp_path / saves.JOURNAL).stat().st_size == whole


def test_the_reference_resumes_too(tmp_path):
    interrupt(tmp_path, 1, 50, trials=1, backend="numpy")
    xr.testing.assert_identical(
        run(tmp_path, trials=1, backend="numpy"), run(trials=1, backend="numpy")
    )


@pytest.mark.parametrize("name", [saves.STATE, saves.JOURNAL])
@pytest.mark.parametrize("damage", ["empty", "half", "flipped"])
def test_a_damaged_checkpoint_is_refused_and_left_alone(name, damage, tmp_path):
    interrupt(tmp_path, 1, 50)
    data = bytearray((tmp_path / name).read_bytes())
    data[len(data) * 3 // 4] ^= 1
    (tmp_path / name).write_bytes(data[: {"empty": 0, "half": len(data) // 2}.get(damage)])
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="truncated or damaged"):
        run(tmp_path)
    assert contents(tmp_path) == before


def test_a_full_disk_costs_only_the_work_since_the_last_save(tmp_path, monkeypatch):
    def fill_up(path, **_):
        path.write_bytes(b"PK")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    interrupt(tmp_path, 0, 50)
    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", fill_up)
        with pytest.raises(OSError, match="No space left.*hetjax-state"):
            run(tmp_path)
    xr.testing.assert_identical(run(tmp_path), run())


def test_a_wait_for_a_slow_disk_says_so(tmp_path, monkeypatch, caplog):
    def sync_once_it_is_noticed(_):
        deadline = time.monotonic() + 20
        while not caplog.text and time.monotonic() < deadline:
            time.sleep(0.01)

    monkeypatch.setattr(waiting, "QUIET_SECONDS", 0.1)
    monkeypatch.setattr(os, "fsync", sync_once_it_is_noticed)
    run(tmp_path, trials=1)
    assert f"Waiting for the disk of {tmp_path}" in caplog.text


@pytest.mark.parametrize("change", [{"seed": 1}, {"stages": 201}, {"agents": SMOOTH[::-1]}])
def test_another_experiments_checkpoint_is_refused(change, tmp_path):
    run(tmp_path, trials=2)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="another experiment"):
        run(tmp_path, trials=2, **change)
    assert contents(tmp_path) == before


def test_experiments_that_differ_only_in_python_code_are_told_apart(tmp_path):
    def scheduled(size):
        agents = hj.LocalQ(alpha=optax.constant_schedule(size)), SMOOTH[1]
        return run(tmp_path, agents, trials=1, stages=5, backend="numpy")

    xr.testing.assert_identical(scheduled(0.5), scheduled(0.5))
    with pytest.raises(ValueError, match="another experiment"):
        scheduled(0.25)


@pytest.fixture
def upgrade(monkeypatch):
    """Become a later release, whose `step` has another trace and the same numbers."""
    step = trial.play_stage

    def later_step(game, agents, state):
        after, info = step(game, agents, state)
        return dataclasses.replace(after, fault=after.fault * 1), info

    def install():
        monkeypatch.setattr(trial, "play_stage", later_step)
        monkeypatch.setattr(fingerprints, "_libraries", lambda: "a later release")

    return install


def cooling(after):
    """Return agents whose step size halves after some visits."""
    return hj.LocalQ(tau=0.1, alpha=lambda t: jnp.where(t < after, 0.2, 0.1)), SMOOTH[1]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("options", [{}, {"until": hj.Stable(40), "summary": True}], ids=str)
def test_a_later_release_resumes_python_code_but_no_edit_of_it(
    options, upgrade, tmp_path, caplog, monkeypatch
):
    replays, plays_alike = [], replay.plays_alike
    monkeypatch.setattr(replay, "plays_alike", lambda *x: replays.append(1) or plays_alike(*x))
    options = {"trials": 5, **options}
    expected = run(agents=cooling(10), **options)
    interrupt(tmp_path, 0, 50, agents=cooling(10), **options)
    upgrade()
    with pytest.raises(ValueError, match="gives other numbers"):
        run(tmp_path, cooling(11), **options)
    with caplog.at_level("INFO", "hetjax"):
        xr.testing.assert_identical(run(tmp_path, cooling(10), **options), expected)
    assert "Resuming at stage" in caplog.text
    assert len(replays) == 2


def test_the_replay_of_a_large_sweep_takes_a_sample_of_its_cells(upgrade, tmp_path, monkeypatch):
    options = {"trials": 1, "stages": 20, "sweep": {"theta2": np.linspace(0, 1, 1000)}}
    expected, played, play = run(tmp_path, cooling(5), **options), [], replay._play
    upgrade()
    monkeypatch.setattr(replay, "_play", lambda *x: played.append(x[-1]) or play(*x))
    xr.testing.assert_identical(run(tmp_path, cooling(5), **options), expected)
    assert len(played) < 70
    assert played[-1] == 999


def test_without_an_upgrade_even_an_edit_that_no_replay_shows_is_refused(tmp_path):
    interrupt(tmp_path, 0, 50, agents=cooling(150), trials=2)
    with pytest.raises(ValueError, match="another experiment"):
        run(tmp_path, cooling(160), trials=2)


@pytest.mark.parametrize("agents", [SMOOTH, cooling(10)])
def test_the_version_is_in_no_fingerprint(agents, tmp_path, monkeypatch):
    expected = run(tmp_path, agents, trials=2)
    monkeypatch.setattr(hj, "__version__", "9.9.9")
    monkeypatch.setattr(fingerprints, "_libraries", lambda: "a later release")
    monkeypatch.setattr(batches, "_play_chunk", None)  # neither played nor replayed
    xr.testing.assert_equal(run(tmp_path, agents, trials=2), expected)


def test_a_version_3_checkpoint_resumes(tmp_path, caplog):
    shutil.copytree(FIXTURES / "checkpoint-v3", tmp_path / "saved")
    options = {"agents": cooling(10), "trials": 2, "record": 3}
    with caplog.at_level("INFO", "hetjax"):
        xr.testing.assert_identical(run(tmp_path / "saved", **options), run(**options))
    assert "Resuming at stage 74" in caplog.text


def test_a_folder_in_use_or_unwritable_is_refused(tmp_path):
    with locks.locked(tmp_path), pytest.raises(ValueError, match="another run is using"):
        run(tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(ValueError, match="cannot write in the folder"):
        run(tmp_path / "file" / "inside")


def test_a_version_1_checkpoint_resumes(tmp_path, caplog):
    shutil.copytree(FIXTURES / "checkpoint-v1", tmp_path / "saved")
    with caplog.at_level("INFO", "hetjax"):
        resumed = run(tmp_path / "saved", trials=12, record=3)
    assert "Resuming at stage 74 of runs 33 to 36" in caplog.text
    assert_same_paths(resumed, run(trials=12, record=3))
    xr.testing.assert_identical(run(tmp_path / "saved", trials=12, record=3), resumed)  # as saved


@pytest.fixture
def first_release(tmp_path):
    """Resume, perhaps with changes, a checkpoint that the first release made with a schedule."""
    shutil.copytree(FIXTURES / "checkpoint-v1-schedule", tmp_path / "saved")

    def resume(folder=tmp_path / "saved", last_step=0.1, **changes):
        agents = hj.LocalQ(tau=0.1, alpha=optax.linear_schedule(0.5, last_step, 100)), SMOOTH[1]
        options = {"trials": 2, "record": 3, "sweep": {"theta2": [0, 1]}, **changes}
        return run(folder, agents, **options)

    return resume


def test_a_version_1_checkpoint_with_python_code_resumes(first_release, caplog):
    with caplog.at_level("INFO", "hetjax"):
        resumed = first_release()
    assert "Resuming at stage 74 of runs 1 to 4" in caplog.text
    assert_same_paths(resumed, first_release(None))


@pytest.mark.parametrize(
    "change",
    [
        {"last_step": 0.1001},
        {"seed": 1},
        {"keep": "v"},
        {"record": [2, 14, 200]},
        {"sweep": {"theta2": [0, 0.9]}},
        {"sweep": {"theta2": [0]}, "trials": 4},
        {"trials": 3},
    ],
    ids=str,
)
def test_it_is_refused_if_the_experiment_does_not_replay_it(change, first_release, tmp_path):
    before = contents(tmp_path / "saved")
    with pytest.raises(ValueError, match="another experiment"):
        first_release(**change)
    assert contents(tmp_path / "saved") == before


def test_a_newer_checkpoint_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(saves, "VERSION", saves.VERSION + 1)
        run(tmp_path, trials=2)
    with pytest.raises(ValueError, match="newer than this hetjax"):
        run(tmp_path, trials=2)
