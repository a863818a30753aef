"""How time and memory grow with a market's size, and what a second thread and a warm cache are worth.

Run it on an idle machine: python benchmarks/scaling.py
"""

import subprocess
import sys
import time
import tracemalloc
from typing import Any

import numpy as np
import psutil

import wnv_env
from wnv_training.cli.speed import best_rates, play_batch

MARKETS = ("kelly", "auction", "stackelberg", "trilevel", "exchange")
BATCH, THREADED_BATCH = 256, 32_768


def sized(market: str, users: int = 1, operators: int = 1) -> dict[str, Any]:
    """Return overrides for a market with this many times the users, or operators with their users."""
    if market == "auction":  # operators share one pool of users
        bidder = {"quota": 25 * users // operators}
        return {"users": 200 * users, "operators": [bidder] * 9 * operators}
    own = {"inp": {"users": 5 * users}} if market == "exchange" else {}
    return {"operators": [{"users": 5 * users}] * 4 * operators} | own


def peak_bytes(market: str, num_envs: int, overrides: dict[str, Any]) -> int:
    """Return the most memory that a batch and an episode take, beyond the benchmark's own actions."""
    play = play_batch(market, num_envs, **overrides)
    tracemalloc.start()
    play()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth() -> None:
    """Print the factors of time and memory for ten times the size, and the gain from two threads."""
    print("time, memory for 10× the:  users          batch          operators     | two threads")
    for market in MARKETS:
        sizes = {
            "base": (BATCH, sized(market)),
            "users": (BATCH, sized(market, users=10)),
            "batch": (10 * BATCH, sized(market)),
            "operators": (BATCH, sized(market, operators=10)),
        }
        rates = best_rates({name: play_batch(market, rows, **keys) for name, (rows, keys) in sizes.items()})
        costs = {
            name: np.array([rows / rates[name], peak_bytes(market, rows, keys)])
            for name, (rows, keys) in sizes.items()
        }
        factors = ("{:5.1f}×, {:4.1f}×".format(*costs[name] / costs["base"]) for name in list(sizes)[1:])
        threads = best_rates({count: play_batch(market, THREADED_BATCH, threads=count) for count in (1, 2)})
        print(f"{market:26}{'  '.join(factors)}  | {threads[2] / threads[1]:.2f}×", flush=True)


def long_episode(task: str, rounds: int = 1_000_000) -> None:
    """Print how much resident memory grows after the first hundredth of one long episode."""
    batch = wnv_env.batch_env(task, rounds=rounds)
    actions = {
        role: np.zeros((1, len(names), *batch.action_spaces[role].shape))
        for role, names in batch.agents.items()
    }
    batch.reset(seed=0)
    sizes = []
    for until in (rounds // 100, rounds):
        while batch.round < until:
            batch.step(actions)
        sizes.append(psutil.Process().memory_info().rss // 1000)
    print(f"{task:26}{sizes[1] - sizes[0]} kB more after {rounds:,} rounds", flush=True)


def start_up() -> None:
    """Print the best of five runs of each command."""
    for arguments in (["--help"], *(["solve", market] for market in MARKETS)):
        seconds = []
        for _ in range(5):
            began = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "wnv_training", *arguments], capture_output=True, check=True
            )
            seconds.append(time.perf_counter() - began)
        print(f"wnv {' '.join(arguments):22}{min(seconds):.2f} s", flush=True)


if __name__ == "__main__":
    start_up()
    growth()
    for name in (*MARKETS, "kelly/dynamic"):
        long_episode(name)
