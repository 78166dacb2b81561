"""Keeps compiled programs, the kernel's and XLA's, in the user's own cache folder.

Faults of that folder are not reported, since without a cache hetjax only takes longer to start.
"""

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import platformdirs

from hetjax.compiler import cache

# JAX reports a fault of its cache only by this warning, which names the program.
_JAX_FAULT = re.compile(r"Error \w+ persistent compilation cache entry for '([^']+)'")


@contextlib.contextmanager
def caching_compilations() -> Iterator[None]:
    """Use the cache folder. If the user has given JAX another folder, that one is left to JAX."""
    folder = platformdirs.user_cache_path("hetjax", appauthor=False)
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        cache.folder = folder
        if not _folder_of_jax():
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    with _healing(folder) if _folder_of_jax() == str(folder) else contextlib.nullcontext():
        yield


def _folder_of_jax() -> str | None:
    return jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]


@contextlib.contextmanager
def _healing(folder: Path) -> Iterator[None]:
    """Delete the entries of a program that JAX fails to read or write.

    JAX never overwrites an entry, so a damaged one would stay. Once it is deleted, JAX stores the
    program that it compiles in its place.
    """
    show = warnings.showwarning

    def heal_or_show(message: Warning | str, *details: Any, **named: Any) -> None:
        if fault := _JAX_FAULT.match(str(message)):
            for entry in folder.glob(f"{fault[1]}-*"):
                with contextlib.suppress(OSError):
                    entry.unlink()
        else:
            show(message, *details, **named)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _JAX_FAULT.pattern)
        warnings.showwarning = heal_or_show
        yield
