"""How many cores and how much memory this process may use, container limits included."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from ..spec.errors import InputError

_CGROUPS = Path("/sys/fs/cgroup")
LEAST_MEMORY = 500_000_000


def parse_size(size: str | int) -> int:
    match = re.fullmatch(r"(\d+\.?\d*)\s*(?:([kmgt])(i?))?b?", str(size).strip().lower())
    if not match:
        raise InputError(f"memory {size!r} is not a size. Write it like 2GB, 750MB or 4GiB.")
    number, prefix, binary = match.groups()
    count = int(float(number) * (1024 if binary else 1000) ** " kmgt".index(prefix or " "))
    if count < LEAST_MEMORY:
        raise InputError(f"memory {size!r} is too little: invbatch needs at least {LEAST_MEMORY // 10**6}MB.")
    return count


def available_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _cpu_quota() or cores)


@cache
def _cpu_quota() -> int | None:
    quotas = (words for words in _cgroup_files("cpu.max", "cpu") if words[0].isdigit())
    return min((math.ceil(int(quota) / int(period)) for quota, period in quotas), default=None)


def available_memory() -> int:
    import psutil

    files = (*_cgroup_files("memory.max", ""), *_cgroup_files("memory.limit_in_bytes", "memory"))
    return min([psutil.virtual_memory().available, *(int(words[0]) for words in files if words[0].isdigit())])


def _cgroup_files(name: str, controller: str) -> Iterator[list[str]]:
    """The words of a file in this process's control group and in each group above it."""
    groups = {Path(".")}
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            groups |= {group, *group.parents}
    for group in groups:
        for root in {_CGROUPS, _CGROUPS / controller}:
            with contextlib.suppress(OSError):
                yield (root / group / name).read_text().split() or [""]
