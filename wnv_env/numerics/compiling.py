"""Compile kernels, cache them on disk, and run them over the rows of a batch."""

import hashlib
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])

_MIN_SLICE_S = 1e-4  # for less work, waking a thread costs more than it saves
_row_seconds: dict[Callable[..., Any], float] = {}  # what a row of each kernel took in its latest call


@cache
def _digest(module_name: str) -> str:
    """Hash a module's source with that of every module of ours from which it imports.

    Numba checks only a kernel's own file, and would keep stale copies of callees from other files.
    """
    module = sys.modules[module_name]
    sources = {getattr(value, "__module__", None) for value in vars(module).values()} - {module_name}
    ours = sorted(name for name in sources if isinstance(name, str) and name.startswith("wnv_"))
    source = Path(module.__file__ or "").read_bytes()
    return hashlib.sha256(source + "".join(map(_digest, ours)).encode()).hexdigest()[:16]


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    users_folder = numba.config.CACHE_DIR
    root = Path(users_folder or platformdirs.user_cache_dir("wnv-env"))
    try:
        folder = root / _digest(function.__module__)
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):  # Numba would fall back on a cache that ignores the digest
            raise PermissionError(folder)
        numba.config.CACHE_DIR = str(folder)
        return cast(Function, numba.njit(cache=True, **options)(function))
    except (RuntimeError, OSError):  # nowhere to write, or no source file: compile in every process
        return cast(Function, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


def kernel(function: Function) -> Function:
    """Compile a function on first use. Import callees by name, so that the cache sees them change."""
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
