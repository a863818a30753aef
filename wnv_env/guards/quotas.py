"""The memory and cores that are ours on a shared machine.

Containers and Slurm set their limits in Linux's control groups, of version 1 or 2. Groups nest, and the limit
of each holds for all that runs below it.
"""

import math
import os
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIP, _TREE = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_MEMORY_FILES = (  # the limit, the use, and the prefix of the statistics that count the groups below
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of our groups and of all above them. In a container, only the top one may exist."""
    for line in _read(_MEMBERSHIP).splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            top, own = _TREE / controller if controllers else _TREE, Path(name.lstrip("/"))
            yield from (top / group for group in (own, *own.parents))


def shared_bytes() -> int:
    """Return how much more memory this process and its workers can take together."""
    import psutil  # type: ignore[import-untyped,unused-ignore]

    free = [psutil.virtual_memory().available]
    for group in _groups("memory"):
        for limit, use, prefix in _MEMORY_FILES:
            if (most := _read(group / limit)).isdecimal():
                stats = dict(line.split() for line in _read(group / "memory.stat").splitlines())
                # Cached files count as used, but give way when the memory is needed.
                cached = sum(int(stats.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
                used = int(_read(group / use) or psutil.Process().memory_info().rss)
                free.append(int(most) - used + cached)
    return max(int(min(free)), 0)


def cores() -> int:
    """Return how many cores this process and its workers can keep busy."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _groups("cpu"):
        quota, _, period = _read(group / "cpu.max").partition(" ")
        if not quota:
            quota, period = _read(group / "cpu.cfs_quota_us"), _read(group / "cpu.cfs_period_us")
        if quota.isdecimal() and period.isdecimal():  # no limit is written as `max` or -1
            counts.append(math.ceil(int(quota) / int(period)))
    return min(counts)
