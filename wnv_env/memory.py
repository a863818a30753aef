"""Refuse work that would not fit in memory, before anything is allocated."""

import sys
from pathlib import Path

from wnv_env import limits
from wnv_env.errors import InputError
from wnv_env.scenario import Scenario

_ALWAYS_FITS = 2**28
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def free_bytes() -> int:
    """Return how much more memory this process can take: the machine's, its container's or its own limit."""
    import psutil  # type: ignore[import-untyped,unused-ignore]

    used, free = psutil.Process().memory_info(), [psutil.virtual_memory().available]
    if sys.platform != "win32":
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                free.append(most - used.vms)
    for path in map(Path, _CONTAINER_LIMITS):
        if path.is_file() and (text := path.read_text().strip()).isdecimal():
            free.append(int(text) - used.rss)
    return max(int(min(free)), 0)


def check_copies(scenario: Scenario, copies: int, name: str | None, times: int = 1) -> None:
    """Raise an error unless `copies` of a market fit, `times` over. `name` is the argument that sets them."""
    cells = scenario.cells() * times
    each = cells * (limits.BYTES_PER_MOVING_CELL if scenario.dynamics else limits.BYTES_PER_CELL)
    if copies * each <= _ALWAYS_FITS:
        return
    free, allowed = free_bytes(), max(limits.MAX_BATCH_CELLS // cells, 1)
    if copies > (most := min(allowed, free // each)):
        room = f"our limit is {most * each / 1e9:,.1f}" if most == allowed else f"only {free / 1e9:,.1f}"
        has_horizon = scenario.model_copy(update={"rounds": 1}).cells() < scenario.cells()
        fewer = "users or `rounds`" if has_horizon else "users"
        raise InputError(
            f"With this many users and operators, {copies:,} copies of the market would take up to "
            f"{copies * each / 1e9:,.1f} GB of memory, and {room} GB{'' if most == allowed else ' is free'}. "
            f"Use fewer {fewer}{f', or set `{name}` to {most:,} or less' if name and most else ''}."
        )
