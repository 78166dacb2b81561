"""What Windows does differently. Elsewhere, these tests imitate it."""

import contextlib
import errno
import io
import os
import signal
import sys
import tempfile
import threading
from pathlib import Path

import pytest
import xarray as xr

import hetjax as hj
from hetjax.cli import outputs, stopping, terminal
from hetjax.compiler import cache
from hetjax.formats import files
from hetjax.run import batches, waiting
from hetjax.run.checkpoints import locks
from hetjax.run.dispatcher import Dispatcher
from tests.helpers import PAPER, SMOOTH

RUN = "run", "paper", "--set", "stages=100", "--set", "trials=2", "--out", "out", "--force"


@pytest.fixture
def hold(monkeypatch):
    """Return a function that opens a file, which then cannot be renamed, replaced or deleted."""
    opened = []

    def guarded(change):
        def call(*paths, **options):
            held = {Path(file.name).absolute() for file in opened if not file.closed}
            for path, code in zip(paths, (32, 5), strict=False):  # as a source, and as a target
                if Path(path).absolute() in held:
                    error = PermissionError(errno.EACCES, "refused")
                    error.winerror = code
                    raise error
            return change(*paths, **options)

        return call

    def hold(path):
        opened.append(stack.enter_context(io.FileIO(path)))
        return opened[-1]

    if sys.platform != "win32":
        for name in ("rename", "replace", "unlink"):
            monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.setattr(waiting, "QUIET_SECONDS", 0.01)
    with contextlib.ExitStack() as stack:
        yield hold


@pytest.fixture
def out(tmp_path):
    """A folder with an earlier run's files."""
    (tmp_path / "out").mkdir()
    for name in ("result.nc", "summary.csv", "measures.csv", "error-2.png"):
        (tmp_path / "out" / name).write_text("earlier")
    return tmp_path / "out"


def test_a_file_that_is_held_for_a_moment_is_replaced_and_removed(out, hold):
    path = out / "result.nc"
    threading.Timer(0.1, hold(path).close).start()
    with files.atomically(path) as scratch:
        scratch.write_text("new")
    assert path.read_text() == "new"
    threading.Timer(0.1, hold(path).close).start()
    files.remove(path)
    assert not path.exists()


def test_a_file_that_stays_held_is_named_and_kept(out, hold, monkeypatch):
    monkeypatch.setattr(files, "_PATIENCE_SECONDS", 0.01)
    (path := out / "game.json").write_text("earlier")
    hold(path)
    with pytest.raises(PermissionError, match="open in another program.*game.json"):
        hj.save_game(PAPER, path)
    assert path.read_text() == "earlier"


@pytest.mark.parametrize("name", ["result.nc", "summary.csv", "measures.csv", "error-2.png"])
def test_a_held_output_is_refused_before_the_run(hetjax, out, hold, name):
    hold(out / name)
    finished = hetjax(*RUN)
    assert (finished.code, "Running" in finished.out) == (2, False)
    assert f"{name} while another program has it open" in finished.err


@pytest.mark.slow
def test_a_run_waits_for_an_output_that_was_opened_meanwhile(hetjax, out, hold, monkeypatch):
    gather, said = Dispatcher.gather, []

    def open_and_gather(*arguments):
        held = hold(out / "result.nc")
        monkeypatch.setattr(waiting._LOG, "warning", lambda x: (said.append(x), held.close()))
        return gather(*arguments)

    monkeypatch.setattr(Dispatcher, "gather", open_and_gather)
    assert hetjax(*RUN).code == 0
    assert f"another program to close {Path('out/result.nc')}" in said[0]
    assert xr.load_dataset(out / "result.nc").stage[-1] == 100


def test_earlier_measures_are_closed_before_they_are_removed(out, hold, monkeypatch):
    (out / "error-2.png").unlink()
    (out / "measures.csv").write_text(",".join(outputs.MEASURED))
    monkeypatch.setattr(Path, "open", lambda path, _: hold(path))
    outputs.remove_reports(out)
    assert [path.name for path in out.iterdir()] == ["result.nc"]


@pytest.fixture
def ctrl_break(monkeypatch):
    if not hasattr(signal, "SIGBREAK"):
        monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)
    earlier = signal.signal(signal.SIGBREAK, lambda *_: pytest.fail("Ctrl-Break was not handled"))
    yield signal.SIGBREAK
    signal.signal(signal.SIGBREAK, earlier)


def test_ctrl_break_saves_and_then_stops(ctrl_break, tmp_path, monkeypatch, capfd):
    play = batches.play

    def interrupted(*arguments):
        chunks = play(*arguments)
        yield next(chunks)
        signal.raise_signal(ctrl_break)
        yield from chunks

    monkeypatch.setattr(batches, "play", interrupted)
    monkeypatch.setattr(os, "_exit", sys.exit)
    with stopping.on_signals(), pytest.raises(SystemExit) as raised:
        hj.simulate(PAPER, SMOOTH, 10**9, 2, checkpoint=tmp_path)
    assert raised.value.code == 128 + ctrl_break
    assert f"Stopped by {ctrl_break.name}" in capfd.readouterr().err
    assert (tmp_path / "hetjax-state.npz").exists()


def piped(monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(pipe := io.BytesIO(), encoding))
    terminal.say("3 cells × 2 trials, band ±0.1")
    terminal.sheet(["action", "value"], [["é", "1"], ["α石", "2"]], labels=1)
    return pipe.getvalue()


@pytest.mark.parametrize("code_page", ["cp1252", "cp932"])
def test_a_pipe_gets_our_text_in_ascii_and_labels_in_utf_8(code_page, monkeypatch):
    monkeypatch.delenv("PYTHONIOENCODING", raising=False)
    text = piped(monkeypatch, code_page).decode("utf-8")
    assert text.startswith("3 cells x 2 trials, band +/-0.1")
    assert [x for x in text if not x.isascii()] == list("éα石")


def test_an_encoding_that_was_asked_for_is_kept_and_loses_no_label(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    text = piped(monkeypatch, "cp1252").decode("cp1252")
    assert all(x in text for x in ("3 cells × 2", "é", r"\u03b1\u77f3"))


def test_a_folder_that_denies_writing_is_tried_once(tmp_path, monkeypatch):
    """Windows' access lists deny it although `os.access` allows it, so `tempfile` keeps trying."""
    attempts = []

    def deny(path, *_, **__):
        attempts.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(cache, "folder", tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "_get_candidate_names", lambda: pytest.fail("tempfile is used"))
        patch.setattr(os, "open", deny)
        patch.setattr(Path, "write_bytes", deny)
        with pytest.raises(ValueError, match="cannot write in the folder.*Access is denied"):
            locks.locked(tmp_path).__enter__()
        assert cache.fetch("name", lambda: b"code") == b"code"
    assert len(attempts) == 2
