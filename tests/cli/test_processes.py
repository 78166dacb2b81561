"""Real processes: killed at random, spread over devices, and joined over the loopback."""

import contextlib
import os
import random
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest
import xarray as xr

import hetjax as hj
from hetjax.run.cluster import Launch
from tests.helpers import PAPER, SMOOTH

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses signals and file limits")

CONFIG = """
stages = 3000
trials = 1111
record = 20
game.name = "paper_example"
agent1.tau = 0.1
agent2.tau = 0.1
sweep.theta2 = [0, 0.5, 1]
"""
# Saves after every chunk, and dawdles inside each write, so that most kills land in one.
LAUNCHER = """
import os, time
from hetjax import cli
from hetjax.engine import plan
from hetjax.run import batches, checkpoint, cluster
plan.cores, plan._MOST_RUNS_PER_THREAD = lambda: 2, 1024
checkpoint.INTERVAL_SECONDS, checkpoint._MOST_OVERHEAD, cluster.HEARTBEAT_SECONDS = 0, 1e9, 4
if os.environ.get("DAWDLE"):
    batches._LONGEST_CHUNK, sync, save = 100, os.fsync, checkpoint.Checkpoint.save
    checkpoint.Checkpoint.save = lambda self, *state: (save(self, *state), self.wait())
    os.fsync = lambda file: (time.sleep(0.03), sync(file))
exec(os.environ.get("FIRST", ""))
cli.main()
"""


@pytest.fixture(scope="module")
def expected():
    agents = [SMOOTH[0]] * 2
    return hj.simulate(PAPER, agents, 3000, 1111, sweep={"theta2": [0, 0.5, 1]}, record=20)


@pytest.fixture
def start(tmp_path):
    (tmp_path / "mine.toml").write_text(CONFIG)
    processes = []

    def start(*arguments, **environment):
        command = [sys.executable, "-c", LAUNCHER, "run", "mine.toml", "--out", "out", *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        processes.append(
            subprocess.Popen(command, cwd=tmp_path, env=os.environ | environment, **pipes)
        )
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def wait_for_a_save(folder, process):
    def stamp():
        with contextlib.suppress(FileNotFoundError):
            return (folder / "hetjax-state.npz").stat().st_mtime_ns

    before, deadline = stamp(), time.monotonic() + 120
    while stamp() == before:
        assert process.poll() is None, process.stdout.read()
        assert time.monotonic() < deadline
        time.sleep(0.005)


def finish(process):
    output = process.communicate(timeout=120)[0]
    assert "Traceback" not in output, output
    return process.returncode, output


def test_a_run_survives_signals_a_full_disk_and_a_change_of_devices(start, tmp_path, expected):
    chance = random.Random(0)
    for number in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGTERM):
        process = start(DAWDLE="1")
        wait_for_a_save(tmp_path / "out/checkpoint", process)
        time.sleep(chance.uniform(0, 0.6))
        process.send_signal(number)
        code, output = finish(process)
        assert code == (-number if number == signal.SIGKILL else 128 + number)
        assert ("same command resumes" in output) == (number != signal.SIGKILL)

    # The checkpoint's files fit under this limit, and the result does not.
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (11_500_000,) * 2)"
    code, output = finish(start(FIRST=limit, JAX_NUM_CPU_DEVICES="3"))
    assert (code, "cannot write out/result.nc" in output) == (2, True), output
    assert "Resuming at stage" in output

    code, output = finish(start())
    assert (code, "100% done" in output) == (0, True), output
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out/result.nc"), expected)
    assert not (tmp_path / "out/checkpoint").exists()


def test_two_processes_stop_together_and_resume_to_one_result(start, tmp_path, expected):
    def free_address():
        with socket.create_server(("127.0.0.1", 0)) as probe:
            return f"127.0.0.1:{probe.getsockname()[1]}"

    options = "--coordinator", free_address(), "--processes", "2", "--rank"
    slow = {"DAWDLE": "1", "FIRST": "batches._LONGEST_CHUNK = 5"}
    leader, follower = (start(*options, rank, **slow) for rank in "01")
    wait_for_a_save(tmp_path / "out/checkpoint-1", follower)
    sockets = [
        x for process in (leader, follower) for x in psutil.Process(process.pid).net_connections()
    ]
    assert {x.laddr.ip.removeprefix("::ffff:") for x in sockets} == {"127.0.0.1"}
    follower.kill()
    code, output = finish(leader)
    assert (code, "another process has died" in output) == (1, True), output

    slurm = {"SLURM_STEP_NODELIST": "127.0.0.1", "SLURM_NTASKS": "2"}
    address = "--coordinator", free_address()
    for process in [start(*address, **slurm, SLURM_PROCID=rank) for rank in "10"]:
        code, output = finish(process)
        assert (code, "Resuming" in output) == (0, True), output
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out/result.nc"), expected)


@pytest.mark.parametrize(
    ("nodes", "first"),
    [("a1", "a1"), ("a1,b2", "a1"), ("n[007-009,012],b", "n007"), ("r[1-2]n[3,5]", "r1n3")],
)
def test_slurms_first_node_coordinates(nodes, first):
    slurm = {
        "SLURM_STEP_NODELIST": nodes,
        "SLURM_NTASKS": "4",
        "SLURM_PROCID": "3",
        "SLURM_JOB_ID": "4097",
    }
    assert Launch.find(None, None, None, slurm) == Launch(f"{first}:61441", 4, 3)
    assert Launch.find(None, None, None, slurm | {"SLURM_NTASKS": "1"}) is None


def test_two_processes_share_rules_that_differ_and_trials_that_stop(start, tmp_path):
    rules = "sweep.rule = { q = { agent2 = { rule = 'q_learning' } }, same = {} }"
    (tmp_path / "mine.toml").write_text(f"{CONFIG}{rules}\nuntil.stable = 50\n")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        options = "--coordinator", f"127.0.0.1:{probe.getsockname()[1]}", "--processes", "2"
    for process in [start(*options, "--set", "trials=5", "--rank", rank) for rank in "01"]:
        code, output = finish(process)
        assert code == 0, output
    sweep = {"theta2": [0, 0.5, 1], "rule": {"q": {"agent2": hj.QLearning()}, "same": {}}}
    alone = hj.simulate(PAPER, [SMOOTH[0]] * 2, 3000, 5, 0, sweep, 20, until=hj.Stable(50))
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out/result.nc"), alone)
    assert not list((tmp_path / "out").glob("checkpoint*"))
