"""Containers and Slurm's cgroups, mocked by the files that Linux documents for them."""

import os
import threading
import types

import psutil
import pytest

import hetjax as hj
from hetjax.engine import machine
from hetjax.experiment.experiment import Experiment
from hetjax.experiment.sweep import make_grid
from hetjax.run.dispatcher import Dispatcher
from tests.helpers import SMOOTH

GIB = 2**30
V2, V1 = "0::/job/step", "5:memory:/job/step\n4:cpu,cpuacct:/job/step\n3:cpuset:/other"


@pytest.fixture
def contain(tmp_path, monkeypatch):
    """Put this process into cgroups, on a host with 128 threads and 512 GiB."""

    def contain(memberships, files):
        for name, contents in {"memberships": memberships, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{contents}\n")

    host = types.SimpleNamespace(available=512 * GIB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: host)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(128), raising=False)
    monkeypatch.setattr(machine, "_MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    return contain


def old_quota(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("memberships", "files", "cores"),
    [
        (V2, {}, 128),
        (V2, {"job/step/cpu.max": "max 100000"}, 128),
        (V2, {"job/step/cpu.max": "800000 100000", "job/cpu.max": "250000 100000"}, 3),
        (V2, {"cpu.max": "5000 100000"}, 1),  # a container sees its own group as the root
        (V1, old_quota("cpu,cpuacct/job", -1), 128),
        (V1, old_quota("cpu,cpuacct/job", 400_000), 4),
        (V1, old_quota("cpu", 200_000), 2),
    ],
)
def test_cores_follow_the_tightest_quota(memberships, files, cores, contain):
    contain(memberships, files)
    assert machine.cores() == cores


@pytest.mark.parametrize(
    ("memberships", "names", "prefix"),
    [
        (V2, ["job/memory.max", "job/memory.current", "job/memory.stat"], ""),
        (
            V1,
            [f"memory/job/memory.{x}" for x in ("limit_in_bytes", "usage_in_bytes", "stat")],
            "total_",
        ),
    ],
)
def test_others_use_of_the_cgroup_counts_and_its_file_cache_does_not(
    memberships, names, prefix, contain
):
    counts = f"{prefix}active_file {GIB}\n{prefix}inactive_file {2 * GIB}\n{prefix}shmem {GIB}"
    files = dict(zip(names, [64 * GIB, 60 * GIB, counts], strict=True))
    contain(memberships, files | {"job/step/memory.max": "max"})
    assert machine.available_memory() == (64 - 60 + 3) * GIB


@pytest.mark.parametrize("quota", ["max", 200_000])
def test_a_small_container_on_a_large_host_plays_soccer(quota, contain, monkeypatch):
    contain("0::/", {"memory.max": 4 * GIB, "memory.current": GIB, "cpu.max": f"{quota} 100000"})
    game, started, start = hj.games.soccer(), [], threading.Thread.start
    for trials, most in [(1, 0.35 * GIB), (10**6, 1.5 * GIB)]:
        experiment = Experiment(make_grid(game, SMOOTH), 10, trials, record=1, summary=True)
        with Dispatcher(experiment) as dispatcher:
            assert dispatcher.memory_needed.peak < most
    monkeypatch.setattr(threading.Thread, "start", lambda x: (started.append(x), start(x)))
    assert hj.simulate(game, SMOOTH, 10, 1).visits.isel(stage=-1).sum() == 10
    assert (
        len(started) <= 3
    )  # one shard, for which a pool may start a thread at each of three calls


def test_a_run_is_refused_if_others_have_filled_the_container(contain):
    contain("0::/", {"memory.max": 4 * GIB, "memory.current": 4 * GIB - 100 * 2**20})
    with pytest.raises(ValueError, match="100 MiB is available"):
        hj.simulate(hj.games.soccer(), SMOOTH, 10, 1)
