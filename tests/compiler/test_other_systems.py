"""The kernel as it is linked on Windows, and under an llvmlite that has changed."""

import jax.numpy as jnp
import llvmlite.binding as llvm
import numpy as np
import pytest

from hetjax.compiler import cache, compiling
from hetjax.compiler.compiling import Effort, Target
from hetjax.compiler.program import UnsupportedError
from tests.compiler.oracle import on_kernel
from tests.compiler.test_digits import CASES, assert_pinned

WINDOWS = Target("x86_64-pc-windows-msvc", "x86-64-v3", "+avx2")


@pytest.fixture
def _linked_as_on_windows(monkeypatch):
    monkeypatch.setattr(compiling, "_has_jit_link", lambda _: False)
    monkeypatch.setattr(cache, "folder", None)
    compiling._load.cache_clear()
    yield
    compiling._load.cache_clear()


@pytest.mark.slow
@pytest.mark.usefixtures("_linked_as_on_windows")
@pytest.mark.parametrize("name", CASES)
def test_the_linker_of_windows_gives_the_pinned_digits(name):
    assert_pinned(name)


@pytest.mark.usefixtures("_linked_as_on_windows")
def test_the_linker_of_windows_reaches_the_c_library_also_from_the_disk(
    compilations, tmp_path, monkeypatch
):
    monkeypatch.setattr(cache, "folder", tmp_path)
    x = np.linspace(-9, 9, 16)
    for _ in range(2):
        compiling._load.cache_clear()
        (found,) = on_kernel(lambda x: jnp.sin(x) + x % 0.7, x)
        np.testing.assert_allclose(found, np.sin(x) + x % 0.7, atol=1e-14)
    assert compilations == ["kernel"]


def test_only_code_for_windows_uses_full_addresses():
    assert "movabsq\t$erfc" in compiling.assembly(compiling._PROBE, WINDOWS)
    linux = WINDOWS._replace(triple="x86_64-unknown-linux-gnu")
    assert "erfc@PLT" in compiling.assembly(compiling._PROBE, linux)


def test_the_probe_needs_what_a_large_frame_needs_on_windows():
    assert b"__chkstk" in compiling.object_code(compiling._PROBE, WINDOWS, Effort.FULL)


@pytest.mark.parametrize(
    ("owner", "name"),
    [
        (llvm, "initialize_all_targets"),
        (llvm, "create_new_module_pass_manager"),
        (llvm.PassBuilder, "getModulePassManager"),
        (llvm, "JITLibraryBuilder"),
    ],
)
@pytest.mark.parametrize("change", ["removed", "has other arguments"])
def test_any_change_of_llvmlite_is_a_reason_to_fall_back(owner, name, change, monkeypatch):
    if change == "removed":
        monkeypatch.delattr(owner, name)
    else:
        monkeypatch.setattr(owner, name, lambda *, new: None)
    with pytest.raises(UnsupportedError, match="generate code on this machine"):
        compiling.host.__wrapped__()
