"""How many cores and how much memory this process may use, container limits included."""

import contextlib
import math
import os
import re
from functools import cache
from pathlib import Path

from ..spec.errors import InputError

_CGROUPS = Path("/sys/fs/cgroup")
# In versions 2 and 1: the limit, the usage, and the part of it that is only cached files.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)
_NO_LIMIT = 1 << 62  # Version 1 writes none as a number above this. Its other files are slow to read.
LEAST_MEMORY = 500_000_000


def parse_size(size: str | int) -> int:
    """Return the bytes in a size such as 2GB, or raise `InputError` if it is no size or too small."""
    match = re.fullmatch(r"(\d+\.?\d*)\s*(?:([kmgt])(i?))?b?", str(size).strip().lower())
    if not match:
        raise InputError(f"memory {size!r} is not a size. Write it like 2GB, 750MB or 4GiB.")
    number, prefix, binary = match.groups()
    count = int(float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " "))
    if count < LEAST_MEMORY:
        raise InputError(f"memory {size!r} is too little: invbatch needs at least {LEAST_MEMORY // 10**6}MB.")
    return count


def available_threads() -> int:
    """Return how many cores this process may use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _cpu_quota() or cores)


@cache
def _cpu_quota() -> int | None:
    pairs = [words for group in _control_groups("cpu") if (words := _words(group / "cpu.max"))]
    pairs += [
        _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us") for group in _control_groups("cpu")
    ]
    limited = (words for words in pairs if len(words) == 2 and words[0].isdigit())
    return min((math.ceil(int(quota) / int(period)) for quota, period in limited), default=None)


def available_memory() -> int:
    """Return how many more bytes this process may use."""
    import psutil

    room = [psutil.virtual_memory().available]
    for group in _control_groups("memory"):
        for limit_file, usage_file, reclaimable in _MEMORY_FILES:
            limit = "".join(_words(group / limit_file))
            if limit.isdigit() and int(limit) < _NO_LIMIT:
                usage = "".join(_words(group / usage_file))
                statistics = _words(group / "memory.stat")
                cache_size = int(statistics[statistics.index(reclaimable) + 1]) if reclaimable in statistics else 0
                room.append(max(int(limit) - max(int(usage or 0) - cache_size, 0), 1))
    return min(room)


def is_in_memory(folder: Path) -> bool:
    """Say whether files in a folder take up memory, as they do on tmpfs."""
    import psutil

    mounts = [mount for mount in psutil.disk_partitions(all=True) if folder.resolve().is_relative_to(mount.mountpoint)]
    return bool(mounts) and max(reversed(mounts), key=lambda mount: len(mount.mountpoint)).fstype in ("tmpfs", "ramfs")


def _control_groups(controller: str) -> set[Path]:
    """This process's control group and each group above it, as versions 1 and 2 mount them."""
    groups = {Path(".")}
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            groups |= {group, *group.parents}
    return {root / group for group in groups for root in (_CGROUPS, _CGROUPS / controller)}


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []
