"""Refuse work that would not fit in memory, before anything is allocated."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from wnv_env import limits
from wnv_env.errors import InputError
from wnv_env.scenario import Scenario

_ALWAYS_FITS = 2**28
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class _NoRoomError(InputError):
    """Attributes `reason` and `most`, the copies that would fit, let a caller offer its own setting."""

    reason: str
    most: int


def _no_room(reason: str, most: int, name: str | None) -> _NoRoomError:
    error = _NoRoomError(f"{reason}, or set `{name}` to {most:,} or less." if name and most else f"{reason}.")
    error.reason, error.most = reason, most
    return error


@contextmanager
def copies_set_by(name: str | None) -> Iterator[None]:
    """Make a refusal from within offer the argument `name`, or none if the user cannot set the copies."""
    try:
        yield
    except _NoRoomError as error:
        raise _no_room(error.reason, error.most, name) from None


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
        room = (
            f"our limit is {most * each / 1e9:,.1f} GB"
            if most == allowed
            else f"only {free / 1e9:,.1f} GB is free"
        )
        has_horizon = scenario.model_copy(update={"rounds": 1}).cells() < scenario.cells()
        fewer = "users or `rounds`" if has_horizon else "users"
        work = f"{copies:,} episodes at once" if most else "even one episode"
        raise _no_room(
            f"With this many users and operators, {work} would take up to "
            f"{(copies if most else 1) * each / 1e9:,.1f} GB of memory, and {room}. Use fewer {fewer}",
            most,
            name,
        )
