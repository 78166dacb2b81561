"""`simulate(executor=)`. One process's result is the reference."""

import os
import signal
import sys
import threading
import time
import tracemalloc
from concurrent import futures

import pytest
import xarray as xr

import hetjax as hj
from hetjax.run.workers import pool
from tests.helpers import PAPER, ROOT, SMOOTH, adding, assert_same_paths, python

DILEMMA = hj.repeated_game(hj.games.prisoners_dilemma(), discount=0.9)
COOLING = hj.QLearning(hj.Exponential(0.02, clock="stage"), initial_q=hj.Uniform(0, 1))
SWAPS = {"tau1": [0.1, 1], "x": {"a": {}, "b": {"agent2": COOLING}}}
CASES = {
    "a sweep": (PAPER, SMOOTH, {"sweep": SWAPS}),
    "float32": (PAPER, SMOOTH, {"dtype": "float32"}),
    "vmap": (PAPER, SMOOTH, {"backend": "vmap"}),
    "numpy": (PAPER, SMOOTH, {"backend": "numpy", "trials": 3}),
    "until": (DILEMMA, [COOLING] * 2, {"until": hj.Stable(40), "measures": ["greedy_reward"]}),
    "memory": (hj.games.congestion(3), [COOLING] * 3, {"keep": ["memory", "reward"]}),
}


@pytest.fixture(autouse=True)
def _short_tasks(monkeypatch):
    """Each task is sent back with its state after two chunks."""
    monkeypatch.setattr(pool, "TASK_SECONDS", 0)


@pytest.fixture
def threads():
    with futures.ThreadPoolExecutor(3) as executor:
        yield executor


@pytest.mark.slow_after_first
@pytest.mark.parametrize("name", CASES)
def test_the_digits_are_those_of_one_process(name, threads):
    game, agents, options = CASES[name]
    options = {"stages": 200, "trials": 21, "record": 30} | options
    alone = hj.simulate(game, agents, **options)
    xr.testing.assert_identical(hj.simulate(game, agents, executor=threads, **options), alone)


@pytest.mark.slow
def test_each_task_brings_its_part_of_a_start(threads):
    first = hj.simulate(DILEMMA, [COOLING] * 2, 30, 21, keep="memory")
    options = {"start": (first, first.roll(trial=1)), "sweep": {"alpha_exponent": [0.6, 1]}}
    alone = hj.simulate(DILEMMA, [COOLING] * 2, 30, **options)
    assert hj.simulate(DILEMMA, [COOLING] * 2, 30, executor=threads, **options).identical(alone)


def test_a_summary_does_not_depend_on_the_number_of_workers(threads):
    def summary(executor):
        options = {"sweep": {"theta2": [0, 0.5, 1]}, "record": 5, "summary": True}
        return hj.simulate(PAPER, SMOOTH, 50, 37, executor=executor, **options)

    with futures.ThreadPoolExecutor(1) as one:
        xr.testing.assert_identical(found := summary(threads), summary(one))
    assert_same_paths(found, summary(None), 1e-13)


@pytest.mark.slow
def test_only_the_workers_need_a_gpu(threads, gpus):
    with pytest.raises(ValueError, match="finds no GPU"):
        hj.simulate(PAPER, SMOOTH, 50, device="gpu", executor=threads)
    gpus()
    found = hj.simulate(PAPER, SMOOTH, 50, device="gpu", executor=threads)
    assert (found.backend, found.device) == ("vmap", "gpu")
    assert_same_paths(found, hj.simulate(PAPER, SMOOTH, 50))


def test_a_fault_on_a_worker_is_the_callers_error(threads):
    with pytest.raises(FloatingPointError, match="not finite"):
        hj.simulate(PAPER, [adding(lambda: float("inf"))()] * 2, 5, executor=threads)
    with pytest.raises(ValueError, match="executor is 4; give a Dask Client"):
        hj.simulate(PAPER, SMOOTH, 5, executor=4)


@pytest.mark.slow
def test_one_machine_does_not_import_dask(tmp_path):
    found = "print([x for x in ('dask', 'distributed') if x in sys.modules])"
    game = "hj.games.rock_paper_scissors(), [hj.LocalQ()] * 2"
    sweep = "{'x': {'a': {}}, 'tau': [1]}"
    library = f"import hetjax as hj; hj.simulate({game}, 5, sweep={sweep})"
    command = "from hetjax import cli; cli.main()"
    for program in (library, command):
        script = f"import atexit, sys; atexit.register(lambda: {found}); {program}"
        finished = python("-c", script, "run", "matrix", "--set", "stages=10", cwd=tmp_path)
        assert (finished.returncode, finished.stdout[-3:]) == (0, "[]\n"), finished.stderr


@pytest.mark.slow
def test_a_notebooks_rules_games_and_measures_reach_other_processes():
    finished = python(ROOT / "tests/run/workers/notebook.py")
    assert finished.returncode == 0, finished.stderr


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, memory_limit=0, **place) as cluster,
        Client(cluster, set_as_default=False) as found,
    ):
        yield found


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="uses SIGKILL")
def test_dask_goes_on_when_a_worker_joins_late_or_is_killed(client, monkeypatch):
    receive, heard, killed = pool._Traffic._receive, [], []

    def watched(self, future):
        receive(self, future)
        if len(self._heard_from) == 1 and not heard:
            client.cluster.scale(2)
            client.wait_for_workers(2)
        heard[:] = (int(name.split()[1]) for name in self._heard_from)
        if len(heard) == 2 and not killed:
            killed.append(heard[0])
            os.kill(heard[0], signal.SIGKILL)
        elif not killed:
            time.sleep(0.02)  # until the second worker has compiled

    monkeypatch.setattr(pool._Traffic, "_receive", watched)
    options = {"stages": 3000, "trials": 200, "record": range(0, 3000, 10), "keep": "v"}
    found = hj.simulate(PAPER, SMOOTH, executor=client, **options)
    assert killed
    xr.testing.assert_identical(found, hj.simulate(PAPER, SMOOTH, **options))

    # The gathering process holds the result, and the few tasks that are on their way.
    monkeypatch.undo()
    tracemalloc.start()
    found = hj.simulate(PAPER, SMOOTH, 100, 12_000, executor=client)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.nbytes < peak < 1.4 * found.nbytes

    def age():
        sys.modules.pop("hetjax.run.workers.worker", None)
        __import__("hetjax").__version__ = "0.0.9"

    client.run(age)
    with pytest.raises(ValueError, match=r"worker \d at tcp://127.0.0.1.* has hetjax 0.0.9 "):
        hj.simulate(PAPER, SMOOTH, 5, executor=client)


@pytest.mark.slow
def test_ctrl_c_saves_what_the_workers_have_reported(threads, tmp_path, monkeypatch, caplog):
    receive, count = pool._Traffic._receive, threading.Semaphore(9)

    def interrupted(self, future):
        receive(self, future)
        if not count.acquire(blocking=False):
            count.release(10**6)
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(pool._Traffic, "_receive", interrupted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        hj.simulate(PAPER, SMOOTH, 300, 100, executor=threads, checkpoint=tmp_path)
    signal.signal(signal.SIGINT, earlier)
    with caplog.at_level("INFO", "hetjax"):
        found = hj.simulate(PAPER, SMOOTH, 300, 100, executor=threads, checkpoint=tmp_path)
    assert "Resuming" in caplog.text
    xr.testing.assert_identical(found, hj.simulate(PAPER, SMOOTH, 300, 100))
