"""Keeps a second simulation out of a folder.

We prefer the system's lock, which is freed as soon as its process dies. Some Lustre and NFS mounts
have no locks. There a process holds a lease: a file that it keeps touching. Another process takes
the lease over once the touching has stopped.
"""

import contextlib
import errno
import logging
import time
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

import filelock

from hetjax.checks import InputError
from hetjax.formats import files

LOCK, LEASE = ".hetjax-lock", ".hetjax-lease"

LEASE_SECONDS = 10.0
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL, 524}  # Linux's ENOTSUPP

_LOG = logging.getLogger("hetjax")
_leases: dict[Path, filelock.SoftFileLease] = {}  # those that this process holds, by folder


@contextlib.contextmanager
def locked(*folders: Path) -> Iterator[None]:
    """Make folders, check that they are writable, and keep other runs out."""
    with contextlib.ExitStack() as held:
        lockless = [folder for folder in folders if not _lock(folder, held)]
        _lease(lockless, held)
        yield


def check_leases() -> None:
    """Raise if another process has taken a lease over, as it may while this one is suspended."""
    for folder, lease in list(_leases.items()):
        if lease.compromise:
            raise InputError(
                f"this run has lost its hold on {folder} ({lease.compromise.reason}), and another "
                "may be using it. When none is, run the same command again."
            )


def release_leases() -> None:
    """Call this before `os._exit`, so that the next process need not wait for the leases."""
    for lease in list(_leases.values()):
        with contextlib.suppress(OSError):
            lease.release()


def _lock(folder: Path, held: contextlib.ExitStack) -> bool:
    """Take the system's lock. Return False if the file system has no locks."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _try_writing(folder)
        held.enter_context(filelock.FileLock(folder / LOCK, timeout=0, fallback_to_soft=False))
    except filelock.Timeout:
        raise _in_use(folder) from None
    except OSError as error:
        if error.errno in _NO_LOCKS:
            return False
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write in the folder {folder} ({cause}); use another.") from None
    return True


def _try_writing(folder: Path) -> None:
    """On Windows, `tempfile` would try two billion names in a folder that it may not write in."""
    probe = folder / files.scratch_name(uuid.uuid4().hex)
    probe.touch()
    files.remove(probe)


def _lease(folders: Sequence[Path], held: contextlib.ExitStack) -> None:
    """Take a lease on each folder. Leases that others left are all watched at once."""
    wanted = {
        folder: filelock.SoftFileLease(
            folder / LEASE,
            lease_duration=LEASE_SECONDS,
            heartbeat_interval=LEASE_SECONDS / 10,
            timeout=0,
            thread_local=False,
        )
        for folder in folders
    }

    def take_the_free() -> None:
        for folder, lease in list(wanted.items()):
            with contextlib.suppress(filelock.Timeout):
                held.enter_context(lease)
                _leases[folder] = wanted.pop(folder)
                held.callback(_leases.pop, folder, None)

    take_the_free()
    deadline = time.monotonic() + 1.25 * LEASE_SECONDS
    if wanted:
        _LOG.warning(
            f"Waiting {LEASE_SECONDS:.0f} s to see whether the run that had {next(iter(wanted))} "
            "is alive; that file system has no locks."
        )
    while wanted:
        is_late = time.monotonic() > deadline
        time.sleep(LEASE_SECONDS / 50)
        take_the_free()
        if wanted and is_late:
            raise _in_use(next(iter(wanted)))


def _in_use(folder: Path) -> InputError:
    return InputError(f"another run is using {folder}; wait for it, or use another folder.")
