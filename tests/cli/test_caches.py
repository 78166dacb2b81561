"""The command line's cache of XLA's programs."""

import os
import warnings
from pathlib import Path

import jax
import platformdirs
import pytest
from jax.experimental.compilation_cache import compilation_cache

from hetjax.cli import caches
from hetjax.compiler import cache
from tests.helpers import python


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: tmp_path / "cache")
    monkeypatch.setattr(cache, "folder", None)
    earlier = jax.config.jax_compilation_cache_dir
    compilation_cache.set_cache_dir(None)
    compilation_cache.reset_cache()
    yield tmp_path / "cache"
    compilation_cache.set_cache_dir(earlier)
    compilation_cache.reset_cache()


def double(x):
    """Compile anew, as another process would."""
    with caches.caching_compilations():
        return int(jax.jit(lambda x: 2 * x)(x))


@pytest.mark.parametrize("remains", [0, 100])
def test_a_damaged_entry_is_replaced_without_a_word(folder, remains):
    assert double(3) == 6
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:remains])
    assert double(4) == 8
    assert entry.stat().st_size > remains


def test_a_cache_that_cannot_be_written_is_no_cause_for_a_warning(folder, monkeypatch):
    def fill_the_disk(path, _):
        path.touch()
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    assert double(3) == 6
    assert not list(folder.iterdir())


def test_other_warnings_and_the_users_own_cache_are_left_alone(folder, tmp_path):
    with pytest.warns(UserWarning, match="mine"), caches.caching_compilations():
        warnings.warn("mine", stacklevel=1)
    compilation_cache.set_cache_dir(str(tmp_path / "own"))
    double(3)
    (entry,) = (tmp_path / "own").iterdir()
    entry.write_bytes(b"damaged")
    with pytest.warns(UserWarning, match="compilation cache"):
        double(3)
    assert entry.read_bytes() == b"damaged"


@pytest.mark.slow
def test_a_run_under_vmap_heals_its_cache(tmp_path):
    def run():
        options = "--force --set backend=vmap --set stages=9 --set trials=2 --set keep=['visits']"
        finished = python(
            "-m", "hetjax", "run", "paper", *options.split(), cwd=tmp_path, env=environment
        )
        assert finished.returncode == 0, finished.stderr
        return finished.stderr

    homes = ["XDG_CACHE_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA"]
    environment = os.environ | dict.fromkeys(homes, str(tmp_path))
    run()
    entries = list(tmp_path.rglob("jit_*-cache"))
    for entry in entries:
        entry.write_bytes(b"damaged")
    assert "compilation cache" not in run()
    assert entries
    assert b"damaged" not in [entry.read_bytes() for entry in entries]
