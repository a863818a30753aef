"""Run jobs in local processes or on Dask. Both yield each job with its result, or with what went wrong."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from multiprocessing.connection import Connection, wait
from typing import Any, TypeAlias

from wnv_env import InputError
from wnv_training.bench.jobs import Job, run_job

Outcome: TypeAlias = tuple[Job, dict[str, Any] | str]


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _work(job: Job, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the parent ends its workers
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    try:
        pipe.send(run_job(job))
    except Exception as error:
        pipe.send(_describe(error))


def run_locally(jobs: Sequence[Job], workers: int) -> Iterator[Outcome]:
    """Give each job a process of its own, so that one that dies takes no other with it."""
    context, waiting = multiprocessing.get_context("spawn"), deque(jobs)
    running: dict[Any, tuple[Job, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                receiver, sender = context.Pipe(duplex=False)
                process = context.Process(target=_work, args=(waiting[0], sender), daemon=True)
                process.start()
                sender.close()
                running[receiver] = waiting.popleft(), process
            ready: Any
            for ready in wait(list(running)):
                job, process = running.pop(ready)
                try:
                    with ready:
                        result = ready.recv()
                except (EOFError, OSError):
                    result = None
                process.join()
                yield job, result or f"Its process ended with exit code {process.exitcode}."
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


def run_on_cluster(jobs: Sequence[Job], client: Any) -> Iterator[Outcome]:
    """Submit all jobs. The scheduler gives those of a lost worker to another."""
    from distributed import as_completed

    futures = {
        client.submit(run_job, replace(job, folder=None), pure=False, priority=-index): job
        for index, job in enumerate(jobs)
    }
    for future in as_completed(futures, loop=client.loop):
        try:
            result = future.result()
        except Exception as error:
            result = _describe(error)
        yield futures[future], result
