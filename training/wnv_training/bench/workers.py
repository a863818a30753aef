"""Run jobs in local processes or on Dask. Both yield each job with the part of it that is done, now and
then, and at last with its result or with what went wrong.
"""

import multiprocessing
import os
import signal
import threading
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any, TypeAlias

from wnv_env import InputError
from wnv_env.guards import quotas
from wnv_training.bench.jobs import Job, run_job
from wnv_training.own_policies import blame
from wnv_training.stopping import undisturbed

_MOST_ON_WINDOWS = 60  # it can wait for no more pipes at once
_POLL_S, _REPORT_S = 0.2, 1.0
WORKER_BYTES = 400_000_000  # with torch and the kernels loaded, before any episode

Outcome: TypeAlias = tuple[Job, float | dict[str, Any] | str]


def _describe(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "It ran out of memory. Use fewer --workers, --episodes, users or operators."
    return blame(error) or f"{type(error).__name__}: {error}"


def _describe_end(exit_code: int | None) -> str:
    killed = " The system kills a process when memory runs out: try fewer --workers." * (exit_code == -9)
    return f"Its process ended with exit code {exit_code}.{killed}"


def attempt(job: Job, report: Callable[[float], None] = lambda _: None) -> dict[str, Any] | str:
    """Return a job's result, or what went wrong. `report` gets its progress, at most once a second."""
    due = 0.0

    def on_progress(done: float) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _REPORT_S
            report(float(done))

    try:
        return run_job(job, on_progress)
    except (Exception, SystemExit) as error:
        return _describe(error)


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _work(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the parent ends its workers
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):  # the parent may be gone
        pipe.send(attempt(pipe.recv(), pipe.send))


@contextmanager
def _shielded() -> Iterator[None]:
    """Start processes that are deaf to Ctrl-C from their first moment, and so print no traceback."""
    with undisturbed:
        if not hasattr(signal, "pthread_sigmask"):
            yield
            return
        resource_tracker.ensure_running()  # starting this would lift the mask
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def count(asked: int | None, jobs: int, job_bytes: int) -> int:
    """Return how many local workers to start: those `asked` for, or one a core as far as memory goes."""
    free, each = quotas.shared_bytes(), WORKER_BYTES + job_bytes
    wanted, fitting = min(asked or quotas.cores(), jobs), max(free // each, 1)
    if wanted > fitting:
        mend = f"If jobs fail, give --workers {fitting}." if asked else f"So only {fitting} will run."
        warnings.warn(
            f"{wanted} workers may take {wanted * each / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is "
            f"free. {mend}",
            stacklevel=2,
        )
    return wanted if asked else min(wanted, fitting)


def run_locally(jobs: Sequence[Job], workers: int) -> Iterator[Outcome]:
    """Give each job a process of its own, so that one that dies takes no other with it."""
    context, waiting = multiprocessing.get_context("spawn"), deque(jobs)
    workers = min(workers, _MOST_ON_WINDOWS) if os.name == "nt" else workers
    running: dict[Any, tuple[Job, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                pipe, far_end = context.Pipe()
                process = context.Process(target=_work, args=(far_end,), daemon=True)
                with _shielded():
                    process.start()
                far_end.close()
                running[pipe] = (job := waiting.popleft()), process
                with suppress(OSError):  # a large job waits here for its process, which may die first
                    pipe.send(job)
            ready: Any
            for ready in wait(list(running)):
                try:
                    result = ready.recv()
                except (EOFError, OSError):
                    result = None
                if isinstance(result, float):
                    yield running[ready][0], result
                    continue
                with undisturbed:  # a worker that Ctrl-C ended has not failed
                    job, process = running.pop(ready)
                ready.close()
                process.join()
                yield job, result or _describe_end(process.exitcode)
    finally:
        for _, process in running.values():
            process.terminate()


def connect(address: str) -> Any:
    """Return a client of the Dask scheduler at `address`."""
    from distributed import Client

    try:
        return Client(address, timeout="10s", set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {address!r}: {error}") from None


def _attempt_on_cluster(job: Job, topic: str, index: int) -> dict[str, Any] | str:
    from distributed import get_worker

    return attempt(job, lambda done: get_worker().log_event(topic, [index, done]))


def run_on_cluster(jobs: Sequence[Job], client: Any, tell: Callable[[str], None]) -> Iterator[Outcome]:
    """Submit all jobs, and `tell` while nobody is there to do them. A lost worker's go to another."""
    topic, reports = f"wnv-progress-{uuid.uuid4()}", deque[Any]()
    client.subscribe_topic(topic, lambda event: reports.append(event[1]))
    futures = {
        client.submit(
            _attempt_on_cluster, replace(job, folder=None), topic, index, pure=False, priority=-index
        ): job
        for index, job in enumerate(jobs)
    }
    address, was_waiting = client.scheduler.address, False
    while futures:
        with suppress(Exception):  # if the scheduler is lost, the jobs say so
            if (is_waiting := not client.nthreads()) != was_waiting:
                wanted = f"Waiting for a Dask worker. Start one with: dask worker {address} --nthreads 1"
                tell(wanted if is_waiting else "A Dask worker has joined.")
            was_waiting = is_waiting
        time.sleep(_POLL_S)
        while reports:
            index, done = reports.popleft()
            yield jobs[index], done
        for future in [future for future in futures if future.done()]:
            try:
                result = future.result()
            except Exception as error:
                result = _describe(error)
            yield futures.pop(future), result
