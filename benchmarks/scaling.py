"""How time and memory grow with a market's size, and what a second thread and a warm cache are worth.

Run it on an idle machine with two cores: python benchmarks/scaling.py
"""

import subprocess
import sys
import time
import tracemalloc
from typing import Any

import numpy as np
import psutil

import wnv_env
from wnv_env.markets import BUILT_IN
from wnv_training.cli.speed import best_rates, play_batch

MARKETS = [market.name for market in BUILT_IN]
BATCH, THREADED_BATCH = 256, 8192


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
    print("| market | 10× users | 10× batch | 10× operators | speed-up of `threads=2` |")
    print("|---|---|---|---|---:|")
    for market in MARKETS:
        sizes = {
            "base": (BATCH, sized(market)),
            "users": (BATCH, sized(market, users=10)),
            "batch": (10 * BATCH, sized(market)),
            "operators": (BATCH, sized(market, operators=10)),
        }
        players = {name: play_batch(market, rows, **keys) for name, (rows, keys) in sizes.items()}
        rates = best_rates(players, turns=2)
        costs = {
            name: np.array([rows / rates[name], peak_bytes(market, rows, keys)])
            for name, (rows, keys) in sizes.items()
        }
        factors = ("{:.1f}, {:.1f}".format(*costs[name] / costs["base"]) for name in list(sizes)[1:])
        rows = THREADED_BATCH // 8 if market == "auction" else THREADED_BATCH
        players = {count: play_batch(market, rows, threads=count) for count in (1, 2)}
        threads = best_rates(players, time.perf_counter, turns=2)
        print(f"| `{market}` | {' | '.join(factors)} | {threads[2] / threads[1]:.1f} |", flush=True)


def long_episode(task: str, rounds: int = 30_000) -> None:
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
    print(f"| `{task}` | {sizes[1] - sizes[0]} kB more after {rounds:,} rounds |", flush=True)


def start_up() -> None:
    """Print the better of two runs of each command."""
    print("\n| command | seconds |\n|---|---:|")
    for arguments in (["--help"], ["solve", "kelly"], ["solve", "trilevel"]):
        seconds = []
        for _ in range(2):
            began = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "wnv_training", *arguments], capture_output=True, check=True
            )
            seconds.append(time.perf_counter() - began)
        print(f"| `wnv {' '.join(arguments)}` | {min(seconds):.2f} |", flush=True)


if __name__ == "__main__":
    growth()
    print("\n| task | resident memory |\n|---|---|")
    for name in (*MARKETS, "kelly/dynamic"):
        if name != "queues":  # which draws a whole episode at once
            long_episode(name)
    start_up()
