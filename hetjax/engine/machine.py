"""What this process may use of a machine that it shares: cores and memory, within its cgroups."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

_MEMBERSHIPS, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

# For versions 2 and 1 of cgroups: the files of the limit and the use, and a prefix in memory.stat.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
# Each holds a quota of processor time, and then the period that it is for.
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
_UNLIMITED = (OSError, ValueError)  # a file is missing, or says "max"


def cores() -> int:
    """Return how many threads can run at once."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([allowed or 1, *_quotas()])


def available_memory() -> int:
    """Return the bytes that this process can still take."""
    process = psutil.Process()
    usage = process.memory_info()
    rooms = [psutil.virtual_memory().available, *_rooms(usage.rss)]
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        rooms.append(cap - usage.vms)
    return max(0, min(rooms))


def _quotas() -> Iterator[int]:
    for folder in _folders("cpu"):
        for names in _QUOTA_FILES:
            with contextlib.suppress(*_UNLIMITED):
                quota, period = map(int, " ".join((folder / x).read_text() for x in names).split())
                if quota > 0:
                    yield math.ceil(quota / period)


def _rooms(own_use: int) -> Iterator[int]:
    """Yield what each limit leaves, after the use of every process under it."""
    for folder in _folders("memory"):
        for limit, use, prefix in _MEMORY_FILES:
            with contextlib.suppress(*_UNLIMITED):
                most, used = int((folder / limit).read_text()), own_use
                with contextlib.suppress(*_UNLIMITED):
                    used = int((folder / use).read_text())
                    used -= _file_cache(folder, prefix)
                yield most - used


def _file_cache(folder: Path, prefix: str) -> int:
    """The file cache counts as used, but the system frees it on demand."""
    counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    return sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))


def _folders(controller: str) -> list[Path]:
    """Return the folders of this process's cgroups, and of their ancestors, which also limit it."""
    folders = []
    with contextlib.suppress(OSError):
        for line in _MEMBERSHIPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(name.lstrip("/"))
                mounts = {_CGROUPS / controllers, _CGROUPS / (controllers and controller)}
                folders += [mount / folder for mount in mounts for folder in (own, *own.parents)]
    return folders
