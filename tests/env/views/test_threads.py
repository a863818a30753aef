"""Batches on several threads."""

import multiprocessing
import threading
from unittest import mock

import pytest

import wnv_env
from driving import MARKETS, every_task, finish, same


def large_batch(task, threads):
    """Return all that a batch of 1,024 shows, and whether helper threads ran in this process."""
    batch = wnv_env.batch_env(task, 1024, threads=threads, rounds=2)
    with mock.patch("wnv_env.numerics.compiling._MIN_SLICE_S", 1e-30):  # however light the work, share it
        history = [batch.reset(seed=0), *finish("batch", batch)]
    return history, any(thread.name.startswith("wnv") for thread in threading.enumerate())


@every_task
def test_two_threads_give_identical_results(task):
    history, used_threads = large_batch(task, 2)
    assert used_threads
    assert same(history, large_batch(task, 1)[0])


@pytest.mark.filterwarnings("ignore:.*use of fork.*:DeprecationWarning")
@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_two_threads_give_identical_results_in_a_worker_process(method):
    jobs = [(f"{market}/varied", 2) for market in MARKETS]
    expected = [large_batch(*job) for job in jobs]  # so a forked child inherits a pool without its threads
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert same(pool.starmap_async(large_batch, jobs).get(timeout=600), expected)
