"""Real processes: killed at random, spread over devices, and joined over the loopback."""

import contextlib
import itertools
import os
import random
import signal
import socket
import ssl
import subprocess
import sys
import time

import psutil
import pytest
import xarray as xr

import hetjax as hj
from hetjax.run.ranks import slurm
from tests.helpers import PAPER, SMOOTH, free_address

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
from hetjax.run import batches
from hetjax.run.checkpoints import checkpoint, locks
plan.cores, plan._MOST_RUNS_PER_THREAD = lambda: 2, 1024
checkpoint.INTERVAL_SECONDS, checkpoint._MOST_OVERHEAD, locks.LEASE_SECONDS = 0, 1e9, 2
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


@pytest.mark.slow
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

    # The records alone fit under this limit, as the journal holds them, and the result does not.
    size = sum(x.nbytes for x in expected.values())
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))"
    code, output = finish(start(FIRST=limit, JAX_NUM_CPU_DEVICES="3"))
    assert (code, "cannot write out/result.nc" in output) == (2, True), output
    assert "Resuming at stage" in output

    code, output = finish(start())
    assert (code, "100% done" in output) == (0, True), output
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out/result.nc"), expected)
    assert not (tmp_path / "out/checkpoint").exists()


def under_slurm(tasks, rank, job=1, step=0):
    numbers = {"STEP_NUM_TASKS": tasks, "NTASKS": 4, "PROCID": rank, "JOB_ID": job, "STEP_ID": step}
    variables = {f"SLURM_{name}": str(number) for name, number in numbers.items()}
    return variables | {"SLURM_STEP_NODELIST": "127.0.0.1", "SLURM_LOCALID": str(rank)}


# Tasks return after two short chunks. A process dawdles over each until it is told to hurry.
ON_WORKERS = """
from hetjax.run.workers import pool, worker
pool.TASK_SECONDS, batches._LONGEST_CHUNK, play = 0, 1000, worker._play
def noted(*arguments):
    open(f"played by {os.getpid()}", "w").close()
    time.sleep(0 if os.path.exists("hurry") else 0.2)
    return play(*arguments)
worker._play = noted
"""


def wait_until_it_plays(folder, process):
    deadline = time.monotonic() + 120
    while not (folder / f"played by {process.pid}").exists():
        assert process.poll() is None, process.stdout.read()
        assert time.monotonic() < deadline
        time.sleep(0.05)


def ports_of(*processes):
    sockets = [x for each in processes for x in psutil.Process(each.pid).net_connections()]
    assert {x.laddr.ip.removeprefix("::ffff:") for x in sockets} == {"127.0.0.1"}
    return [x.laddr.port for x in sockets if x.status == "LISTEN"]


def answers_a_stranger(port):
    """Ask as a browser, and then as Dask does: without TLS, and with TLS but without a key."""
    keyless = ssl.create_default_context()
    keyless.check_hostname, keyless.verify_mode = False, ssl.CERT_NONE
    for wrap, words in ((None, b"GET / HTTP/1.1\r\n\r\n"), (None, bytes(64)), (keyless, bytes(64))):
        with (
            contextlib.suppress(OSError),
            socket.create_connection(("127.0.0.1", port), 5) as own,
            wrap.wrap_socket(own) if wrap else own as connection,
        ):
            connection.sendall(words)
            if connection.recv(100)[:1] not in (b"", b"\x15"):  # that is an alert of TLS
                return True
    return False


@pytest.mark.slow
def test_ranks_come_and_go_and_any_number_resume_to_one_result(start, tmp_path, expected):
    address, slow = ("--coordinator", free_address()), {"FIRST": ON_WORKERS}
    leader, first = (start(*address, **under_slurm(3, rank), **slow) for rank in (0, 1))
    wait_until_it_plays(tmp_path, first)
    ports = ports_of(leader, first)
    assert len(ports) == 4  # the coordinator's, the scheduler's, and each worker's
    assert not any(map(answers_a_stranger, ports))
    first.kill()
    late = start(*address, **under_slurm(3, 2), **slow)
    wait_until_it_plays(tmp_path, late)
    wait_for_a_save(tmp_path / "out/checkpoint", leader)
    leader.kill()
    assert f"process 1 on {socket.gethostname()} is gone" in finish(leader)[1]
    code, output = finish(late)
    assert (code, "process 0 at" in output, "plain link" in output) == (1, True, False), output

    options = "--coordinator", free_address(), "--processes", "2", "--rank"
    leader, follower = (start(*options, rank, **slow) for rank in "01")
    wait_until_it_plays(tmp_path, follower)
    leader.terminate()
    codes, outputs = zip(*map(finish, (leader, follower)), strict=True)
    assert codes == (128 + signal.SIGTERM, 1)
    assert ("Resuming" in outputs[0], "was stopped by SIGTERM" in outputs[1]) == (True, True)

    code, output = finish(start(**under_slurm(1, 0)))  # the shell of salloc
    assert (code, "Resuming" in output) == (0, True), output
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out/result.nc"), expected)
    assert not list((tmp_path / "out").glob("checkpoint*"))


# The leader's call back goes to a port on which nobody listens.
BEHIND_A_FIREWALL = """
import distributed.comm.tcp as tcp
tcp.BaseTCPListener.contact_address = "tls://{}"
"""


@pytest.mark.slow
def test_a_rank_that_cannot_join_dask_is_told_why_and_works_over_the_link(
    start, tmp_path, expected
):
    options = "--coordinator", free_address(), "--processes", "3", "--rank"
    leader = start(*options, "0", FIRST=ON_WORKERS)
    stranger = {"FIRST": ON_WORKERS, "XDG_CONFIG_HOME": str(tmp_path / "elsewhere")}
    hidden = start(*options, "1", FIRST=ON_WORKERS + BEHIND_A_FIREWALL.format(free_address()))
    doomed = start(*options, "2", **stranger)
    wait_until_it_plays(tmp_path, doomed)
    assert not ports_of(doomed)
    doomed.kill()
    keyless = start(*options, "2", **stranger)
    for process in (hidden, keyless):
        wait_until_it_plays(tmp_path, process)
    (tmp_path / "hurry").touch()
    codes, outputs = zip(*map(finish, (leader, hidden, keyless)), strict=True)
    assert codes == (0, 0, 0), outputs
    assert "cannot be called back by process 0" in outputs[1]
    assert "has another key than process 0" in outputs[2]
    assert f"to {tmp_path}/elsewhere/hetjax/cluster.pem" in outputs[2]
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out/result.nc"), expected)


@pytest.mark.slow
def test_a_wait_for_the_others_says_so_and_can_be_interrupted(start):
    options = "--processes", "2", "--coordinator"
    alone = [start(*options, free_address(), "--rank", rank) for rank in "01"]
    for process, awaited in zip(alone, ("1 to join", "0 at"), strict=True):
        assert f"Waiting for process {awaited}" in process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert finish(process)[0] == 128 + signal.SIGINT


# The report waits until it is told to go on.
SLOW_REPORT = """
import atexit, jax, sys, types
def report(*_):
    while not os.path.exists("go on"):
        time.sleep(0.05)
    return ["its report"]
sys.modules["hetjax.cli.report"] = types.SimpleNamespace(report=report)
atexit.register(lambda: print("GPUs", os.environ["CUDA_VISIBLE_DEVICES"]))
atexit.register(lambda: print("JAX takes", jax.config.values["jax_cuda_visible_devices"]))
"""


@pytest.mark.slow
def test_two_steps_of_a_job_run_at_once_on_their_own_gpus_however_long_the_report(start, tmp_path):
    def has_free_ports(job):
        with contextlib.suppress(OSError):
            for step in (0, 1):
                port = slurm.find_step(under_slurm(2, 0, job, step)).coordinator.split(":")[1]
                socket.create_server(("127.0.0.1", int(port))).close()
            return True

    job = next(filter(has_free_ports, range(os.getpid(), os.getpid() + 20)))
    gpus = [
        {"CUDA_VISIBLE_DEVICES": "0,1,2,3", "SLURM_STEP_TASKS_PER_NODE": "1(x2)"},
        {"CUDA_VISIBLE_DEVICES": "0", "SLURM_STEP_TASKS_PER_NODE": "2", "SLURM_GPUS_PER_TASK": "1"},
    ]
    processes = {}
    for step, rank in itertools.product((0, 1), repeat=2):
        options = "--set", "trials=2", "--set", f"seed={step}", "--out", f"step{step}"
        variables = under_slurm(2, rank, job, step) | gpus[step]
        processes[rank, step] = start(*options, **variables, FIRST=SLOW_REPORT)
    for (rank, step), process in sorted(processes.items(), reverse=True):
        if rank == 0:  # the others have ended
            (tmp_path / "go on").touch()
        code, output = finish(process)
        assert (code, "its report" in output) == (0, rank == 0), output
        assert f"JAX takes all\nGPUs {gpus[step]['CUDA_VISIBLE_DEVICES']}\n" in output
    assert [xr.load_dataset(tmp_path / f"step{x}/result.nc").seed for x in (0, 1)] == [0, 1]


WITHOUT_FLOCK = """
import errno, fcntl, socket
def fail(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock, socket.gethostname = fail, lambda: os.environ["NODE"]
"""


@pytest.mark.slow
def test_without_locks_a_job_is_requeued_on_other_nodes(start, tmp_path, expected):
    for node, number in (("a", signal.SIGTERM), ("b", signal.SIGKILL)):
        process = start(DAWDLE="1", FIRST=WITHOUT_FLOCK, NODE=node)
        wait_for_a_save(tmp_path / "out/checkpoint", process)
        process.send_signal(number)
        assert "Waiting" not in finish(process)[1]
    code, output = finish(start(FIRST=WITHOUT_FLOCK, NODE="c"))
    assert (code, "has no locks" in output, "Resuming" in output) == (0, True, True), output
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out/result.nc"), expected)
    assert not list((tmp_path / "out").glob("checkpoint*"))


@pytest.mark.slow
def test_two_processes_share_rules_that_differ_and_trials_that_stop(start, tmp_path):
    rules = "sweep.rule = { q = { agent2 = { rule = 'q_learning' } }, same = {} }"
    (tmp_path / "mine.toml").write_text(f"{CONFIG}{rules}\nuntil.stable = 50\n")
    options = "--coordinator", free_address(), "--processes", "2"
    for process in [start(*options, "--set", "trials=5", "--rank", rank) for rank in "01"]:
        code, output = finish(process)
        assert code == 0, output
    sweep = {"theta2": [0, 0.5, 1], "rule": {"q": {"agent2": hj.QLearning()}, "same": {}}}
    alone = hj.simulate(PAPER, [SMOOTH[0]] * 2, 3000, 5, 0, sweep, 20, until=hj.Stable(50))
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out/result.nc"), alone)
    assert not list((tmp_path / "out").glob("checkpoint*"))


@pytest.mark.slow
def test_a_scheduler_of_the_users_plays_the_run(start, tmp_path, expected):
    """The cluster has hetjax's key, and its ranks are busy with another experiment."""
    address = free_address()
    other = "--coordinator", address, "--processes", "2", "--out", "other", "--set", "stages=1e9"
    ranks = [start(*other, "--set", "trials=1", "--rank", x, FIRST=ON_WORKERS) for x in "01"]
    (tmp_path / "hurry").touch()
    wait_until_it_plays(tmp_path, ranks[1])
    stranger = start("--scheduler", f"tls://{address}", XDG_CONFIG_HOME=str(tmp_path / "elsewhere"))
    code, output = finish(start("--scheduler", f"tls://{address}"))
    assert code == 0, output
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out/result.nc"), expected)
    code, output = finish(stranger)
    assert (code, "both need the same key" in output) == (2, True), output
    code, output = finish(start("--scheduler", address, *other, "--rank", "0"))
    assert (code, "Leave one of them out" in output) == (2, True), output
