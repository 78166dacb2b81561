"""Machine code kept on disk, each file named by the digest of all that it was compiled from."""

import contextlib
import hashlib
import uuid
from collections.abc import Callable
from pathlib import Path

#: Where the files are kept. Only the command line sets it.
folder: Path | None = None

_CHECK_BYTES = hashlib.sha256().digest_size


def fetch(name: str, make: Callable[[], bytes]) -> bytes:
    """Return a file's contents, which are made anew if it is missing or damaged."""
    if folder is None:
        return make()
    path = folder / f"kernel-{name}"
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if stored == _with_check(name, stored[_CHECK_BYTES:]):
            return stored[_CHECK_BYTES:]
    contents = make()
    # On Windows, `tempfile` would try two billion names in a folder that it may not write in.
    scratch = folder / f".partial-{uuid.uuid4().hex}"
    with contextlib.suppress(OSError):  # without a cache, it only takes longer to start
        try:
            scratch.write_bytes(_with_check(name, contents))
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    return contents


def _with_check(name: str, contents: bytes) -> bytes:
    return hashlib.sha256(name.encode() + contents).digest() + contents
