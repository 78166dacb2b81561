"""Folders on a file system that has no locks."""

import errno
import os
import time

import pytest

import hetjax as hj
from hetjax.run.checkpoints import locks
from tests.helpers import PAPER, SMOOTH

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, 524], autouse=True)
def _without_flock(request, monkeypatch):
    def fail(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", fail)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.5)


def test_a_live_run_keeps_another_out_and_a_finished_one_does_not(tmp_path, caplog):
    with locks.locked(tmp_path), pytest.raises(ValueError, match="another run is using"):
        locks.locked(tmp_path).__enter__()
    with locks.locked(tmp_path):
        assert len(caplog.messages) == 1
    assert "file system has no locks" in caplog.text


def test_a_run_whose_folder_was_taken_over_saves_nothing_more(tmp_path):
    with locks.locked(tmp_path / "out"):
        (tmp_path / "theirs").write_text((tmp_path / "out" / locks.LEASE).read_text())
        (tmp_path / "theirs").replace(tmp_path / "out" / locks.LEASE)
        time.sleep(locks.LEASE_SECONDS)
        with pytest.raises(ValueError, match="lost its hold on .*out"):
            hj.simulate(PAPER, SMOOTH, 10, checkpoint=tmp_path / "out/checkpoint")
    assert not list(tmp_path.rglob("hetjax-*"))
    hj.simulate(PAPER, SMOOTH, 10, checkpoint=tmp_path / "out/checkpoint")
