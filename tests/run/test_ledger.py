"""Tasks that pass between one machine, workers and checkpoints."""

import itertools
import shutil
import weakref
from concurrent import futures

import numpy as np
import pytest
import xarray as xr

import hetjax as hj
from hetjax.engine import plan
from hetjax.experiment.experiment import Experiment
from hetjax.experiment.sweep import make_grid
from hetjax.run import batches, packing
from hetjax.run.checkpoints.saves import Saves
from hetjax.run.dispatcher import carry_out
from hetjax.run.tasks import Task
from hetjax.run.workers import pool
from tests.helpers import FIXTURES, PAPER, SMOOTH, assert_same_paths, interrupt_at


class Inline(futures.Executor):
    """Plays each task as it is given, and breaks down after some tasks."""

    def __init__(self, most=None):
        self.numbers, self.most = itertools.count(), most

    def submit(self, function, *arguments):
        future = futures.Future()
        if self.most is None or next(self.numbers) < self.most:
            future.set_result(function(*arguments))
        else:
            future.set_exception(futures.BrokenExecutor("broken"))
        return future


@pytest.fixture
def work(monkeypatch):
    """Batches of 40 runs, and chunks of 10 stages. Returns a list of each chunk's stages in all."""
    done, play_chunk = [], batches._play_chunk

    def counted(experiment, backend, collector, at, _):
        after = play_chunk(experiment, backend, collector, at, 10)
        done.append((after.stage - at.stage) * len(at.batch))
        return after

    monkeypatch.setattr(batches, "_play_chunk", counted)
    monkeypatch.setattr(plan, "cores", lambda: 1)
    monkeypatch.setattr(plan, "_MOST_RUNS_PER_THREAD", 40)
    monkeypatch.setattr(pool, "cores", lambda: 0)  # two tasks are out at first, and later four
    monkeypatch.setattr(pool, "TASK_SECONDS", 0)
    return done


def run(trials, summary, **options):
    sweep = {"theta2": [0, 0.5, 1], "rule": {"q": {"agent2": hj.QLearning()}, "same": {}}}
    options |= {"sweep": sweep, "record": [10, 20, 30, 50], "measures": ["reward"]}
    return hj.simulate(PAPER, SMOOTH, 50, trials, summary=summary, **options)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("trials", "summary"), [(19, True), (19, False), (50, True), (3, True)])
def test_no_stage_is_lost_or_played_twice(trials, summary, work, tmp_path):
    expected = run(trials, summary)
    work.clear()
    options = {"trials": trials, "summary": summary, "checkpoint": tmp_path}
    for _ in range(2):
        interrupt_at(lambda: run(**options), 10, chunk=10)
        with pytest.raises(ConnectionError, match="workers were lost"):
            run(**options, executor=Inline(most=2))
        if trials < 10:
            break
    found = run(**options, executor=Inline() if trials == 19 else None)
    assert_same_paths(found, expected, 1e-12 * summary)
    assert sum(work) == 6 * trials * 50
    xr.testing.assert_identical(run(**options), found)
    Saves(tmp_path).remove()
    assert not tmp_path.exists()


@pytest.mark.slow
def test_a_summary_on_workers_keeps_its_digits_through_interruptions(work, tmp_path):
    for most in (3, 7, 6):
        with pytest.raises(ConnectionError):
            run(19, True, checkpoint=tmp_path, executor=Inline(most))
    resumed = run(19, True, checkpoint=tmp_path, executor=Inline())
    with futures.ThreadPoolExecutor(3) as threads:
        xr.testing.assert_identical(resumed, run(19, True, executor=threads))


def test_a_result_names_every_device_that_played_a_part_of_it(gpus, monkeypatch, tmp_path):
    def play():
        return hj.simulate(PAPER, SMOOTH, 30, 8, record=1, checkpoint=tmp_path)

    interrupt_at(play, 1, chunk=10)
    gpus()
    monkeypatch.setattr("hetjax.engine.devices._why_not_an_accelerator", lambda work: "")
    monkeypatch.setattr("hetjax.engine.devices.cores", lambda: 1)
    found = play()
    assert (found.backend, found.device) == ("kernel, vmap", "cpu, gpu")


@pytest.mark.parametrize("executor", [None, Inline()], ids=["alone", "on workers"])
def test_the_version_2_checkpoints_of_two_processes_resume(executor, work, tmp_path):
    shutil.copytree(FIXTURES / "checkpoint-v2", tmp_path, dirs_exist_ok=True)
    options = {"stages": 30, "trials": 24, "record": 1, "keep": "v"}
    experiment = Experiment(make_grid(PAPER, SMOOTH), **options)
    saves = Saves(tmp_path / "saved", has_siblings=True)
    interrupt_at(lambda: carry_out(experiment, saves), 20, chunk=10)
    found = carry_out(experiment, saves, pool=executor and pool.Pool.of(executor))
    assert sum(work) == 2 * 4 * 20
    xr.testing.assert_identical(found, hj.simulate(PAPER, SMOOTH, **options))


def test_a_version_4_checkpoint_resumes(work, tmp_path):
    """The fixture has tasks in progress, and moments that wait to be pooled."""
    shutil.copytree(FIXTURES / "checkpoint-v4", tmp_path / "saved")
    options = {"record": [10, 30], "keep": "v", "summary": True, "sweep": {"theta2": [0, 1]}}
    found = hj.simulate(PAPER, SMOOTH, 30, 19, checkpoint=tmp_path / "saved", **options)
    assert sum(work) < 38 * 30 / 2
    assert_same_paths(found, hj.simulate(PAPER, SMOOTH, 30, 19, **options), 1e-12)


def test_packing_keeps_every_kind_of_array_and_reads_no_object():
    state = {"flag": np.ones((2, 3), bool), "odd": np.arange(6, dtype=np.int8)[::2]}
    state |= {"empty": np.zeros((2, 0)), "turned": np.arange(6.0).reshape(2, 3).T}
    task = Task.fresh(1, range(3, 5))._replace(state=state, sums={7: {"v": np.float32([1])}})
    data = packing.pack(task)
    np.testing.assert_equal(packing.unpack(data)._asdict(), task._asdict())
    with pytest.raises(ValueError, match="OBJECT"):
        packing.unpack(data.replace(b'"float64"', b'"object" '))


def test_packing_holds_on_to_no_array():
    """A worker would otherwise keep its records until Python next looks for garbage."""
    watch = weakref.ref(array := np.zeros(3))
    packing.pack({"v": [array]})
    del array
    assert watch() is None
