"""Writing files so that a fault never destroys what was there.

Windows cannot replace or delete a file while any program has it open. Such a file is "held".
"""

import contextlib
import errno
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

# Windows' error codes. Replacing a held file or a read-only file gives _ACCESS_DENIED.
_ACCESS_DENIED, _SHARING_VIOLATION = 5, 32
_PATIENCE_SECONDS = 5.0  # virus scanners and backups hold a new file for a moment


@contextlib.contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a scratch path to write to. It replaces `path` only once it is whole and on disk."""
    scratch = path.with_name(scratch_name(path.name))
    try:
        with blaming(path):
            yield scratch
            _sync(scratch, os.O_RDWR)
            _retry_while_held(lambda: scratch.replace(path))
            if os.name == "posix":
                _sync(path.parent, os.O_RDONLY)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def remove(path: Path) -> None:
    """Delete a file, if it exists."""
    with blaming(path):
        _retry_while_held(lambda: path.unlink(missing_ok=True))


def is_held(path: Path) -> bool:
    """Tell whether a program has a file open, on a system where that forbids replacing it."""
    try:
        path.rename(path)  # changes nothing, but needs the same access
    except OSError as error:
        return getattr(error, "winerror", None) == _SHARING_VIOLATION
    return False


def scratch_name(name: str) -> str:
    return f".partial-{name}"


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Name `path` in any error of the disk, which a failed write does not do by itself."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def _retry_while_held(change: Callable[[], object]) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            change()
            return
        except OSError as error:
            if getattr(error, "winerror", None) not in (_ACCESS_DENIED, _SHARING_VIOLATION):
                raise
        if time.monotonic() > deadline:
            raise PermissionError(errno.EACCES, "it is open in another program, or is read-only")
        time.sleep(_PATIENCE_SECONDS / 100)


def _sync(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
