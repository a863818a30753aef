"""How time and memory grow with a market's size, and what a second thread and a warm cache are worth.

Run it on an idle machine: python benchmarks/scaling.py
"""

import resource
import subprocess
import sys
import time
import tracemalloc
from typing import Any

import numpy as np

import wnv_env
from wnv_training.speed import best_rates, play_batch

MARKETS = ("kelly", "auction", "stackelberg", "trilevel", "exchange")
BATCH = 256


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
        threads = best_rates({count: play_batch(market, 16_384, threads=count) for count in (1, 2)})
        print(f"{market:26}{'  '.join(factors)}  | {threads[2] / threads[1]:.2f}×", flush=True)


def long_episode(rounds: int = 1_000_000) -> None:
    """Print how much the peak of resident memory grows over one long episode of a fresh process."""
    batch = wnv_env.batch_env(sys.argv[1], rounds=rounds)
    actions = {
        role: np.zeros((1, len(names), *batch.action_spaces[role].shape))
        for role, names in batch.agents.items()
    }
    batch.reset(seed=0)
    peaks = []
    for until in (rounds // 100, rounds):
        while batch.round < until:
            batch.step(actions)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    print(f"{sys.argv[1]:26}{peaks[1] - peaks[0]} kB more after {rounds:,} rounds", flush=True)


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
    if len(sys.argv) > 1:
        long_episode()
    else:
        start_up()
        for task in (*MARKETS, "kelly/dynamic"):  # before this process grows, as a child inherits its peak
            subprocess.run([sys.executable, __file__, task], check=True)
        growth()
