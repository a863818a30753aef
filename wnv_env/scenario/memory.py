"""Refuse work that would not fit in memory, before anything is allocated."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from wnv_env.guards import limits, quotas
from wnv_env.guards.errors import InputError
from wnv_env.scenario import Scenario

_ALWAYS_FITS = 2**28
_OFFERED = 0.8  # of the free memory, which moves, so that the number that a refusal offers is not refused too


class _NoRoomError(InputError):
    """Attributes `reason` and `most`, the copies that surely fit, let a caller offer its own setting."""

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
    """Return how much more memory this process can take: what it shares with others, or its own limit."""
    import psutil  # type: ignore[import-untyped,unused-ignore]

    free = [quotas.shared_bytes()]
    if sys.platform != "win32":
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                free.append(most - psutil.Process().memory_info().vms)
    return max(min(free), 0)


def bytes_per_copy(scenario: Scenario) -> int:
    """Return the most memory that playing one copy of a market takes."""
    return scenario.cells() * (limits.BYTES_PER_MOVING_CELL if scenario.dynamics else limits.BYTES_PER_CELL)


def check_copies(scenario: Scenario, copies: int, name: str | None, times: int = 1, aside: int = 0) -> None:
    """Raise an error unless `copies` of a market fit, `times` over. `name` is the argument that sets them.

    `aside` is memory that will have been taken by the time that they are played.
    """
    each = bytes_per_copy(scenario) * times
    if copies * each <= _ALWAYS_FITS:
        return
    free = max(free_bytes() - aside, 0)
    allowed = max(limits.MAX_BATCH_CELLS // (scenario.cells() * times), 1)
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
            min(most, max(int(_OFFERED * free / each), 1)),
            name,
        )


def check_each(needs: Iterable[tuple[Scenario, int]], copies: int, name: str, aside: int = 0) -> None:
    """Do `check_copies` for several `(scenario, times)`, and offer a number that suits them all."""
    refusals = []
    for scenario, times in needs:
        try:
            check_copies(scenario, copies, name, times, aside)
        except _NoRoomError as error:
            refusals.append(error)
    if refusals:
        raise min(refusals, key=lambda error: error.most)
