"""Compile kernels, cache them on disk, and run them over the rows of a batch."""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar, cast

import numba

from wnv_env.numerics.caching import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])

_MIN_SLICE_S = 1e-4  # for less work, waking a thread costs more than it saves
_row_seconds: dict[Callable[..., Any], float] = {}  # what a row of each kernel took in its latest call


def _compile(function: Function, **options: Any) -> Function:
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if not numba.config.DISABLE_JIT:
        keep_on_disk(compiled)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function on first use, and cache it until it, a callee or one of their constants changes."""
    return _compile(function, _nrt=True)


def bare_kernel(function: Function) -> Function:
    """Like `kernel`, for one that allocates no array: without reference counts, calls and loops cost less."""
    return _compile(function, _nrt=False)


def inline(function: Function) -> Function:
    """Like `kernel`, for a small function that is called in inner loops."""
    return _compile(function, _nrt=True, forceinline=True)


@cache
def _pool(process_id: int, threads: int) -> ThreadPoolExecutor:
    """Return a pool for this process: a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(threads - 1, thread_name_prefix="wnv")


def over_rows(threads: int, rows: int, function: Callable[..., Any], *arguments: Any) -> bool:
    """Call `function(start, stop, *arguments)` on slices of `range(rows)`, one slice for each thread.

    Light work gets fewer threads. Rows are independent, so the slicing changes no result. Returns whether any
    call returned something true.
    """
    parts = max(min(threads, rows, int(rows * _row_seconds.get(function, 1.0) / _MIN_SLICE_S)), 1)
    own, *others = pairwise(rows * part // parts for part in range(parts + 1))
    jobs = [_pool(os.getpid(), threads).submit(function, *span, *arguments) for span in others]
    began = time.perf_counter()
    result = function(*own, *arguments)
    _row_seconds[function] = (time.perf_counter() - began) / max(own[1], 1)
    return any([result, *(job.result() for job in jobs)])
