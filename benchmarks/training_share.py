"""The environment's part of the time of `wnv train`: python benchmarks/training_share.py

It counts all time inside the markets' rules, also for replays and the curve of regret.
"""

import tempfile
import time
from collections.abc import Callable
from typing import Any

import wnv_env
from wnv_env.markets import BUILT_IN
from wnv_training import train

STEPS = 500_000
spent, depth = [0.0], [0]


def timed(method: Callable[..., Any]) -> Callable[..., Any]:
    """Add a method's time to `spent`, unless another timed one called it."""

    def call(*arguments: Any) -> Any:
        began = time.process_time()
        depth[0] += 1
        result = method(*arguments)
        depth[0] -= 1
        spent[0] += 0.0 if depth[0] else time.process_time() - began
        return result

    return call


for market in BUILT_IN:
    for name in ("start", "act", "clear", "next_round", "observe", "payoffs_alone", "clear_beside"):
        setattr(market, name, timed(getattr(market, name)))

for task in (task for task in wnv_env.list_tasks() if task.endswith("/varied")):
    for steps in (100, STEPS):  # the first run loads the kernels
        with tempfile.TemporaryDirectory() as folder:
            spent[0], began = 0.0, time.process_time()
            train(task, folder, steps=steps)
    print(f"{task:22}{spent[0] / (time.process_time() - began):.0%}", flush=True)
