"""The environment's part of the time of `wnv train`: python benchmarks/training_share.py

It counts all time inside the markets' rules, also for the control variate and the curve of regret.
"""

import tempfile
import time
from collections.abc import Callable
from typing import Any

import wnv_env
from wnv_env.markets import BUILT_IN
from wnv_training import train

STEPS = 1_000_000
spent = [0.0]


def timed(method: Callable[..., Any]) -> Callable[..., Any]:
    """Add a method's time to `spent`."""

    def call(*arguments: Any) -> Any:
        began = time.perf_counter()
        result = method(*arguments)
        spent[0] += time.perf_counter() - began
        return result

    return call


for market in BUILT_IN:
    for name in ("start", "act", "clear", "next_round", "observe"):  # none of these calls another
        setattr(market, name, timed(getattr(market, name)))

for task in (task for task in wnv_env.list_tasks() if task.endswith("/varied")):
    for steps in (100, STEPS):  # the first run loads the kernels
        with tempfile.TemporaryDirectory() as folder:
            spent[0], began = 0.0, time.perf_counter()
            train(task, folder, steps=steps)
    print(f"{task:22}{spent[0] / (time.perf_counter() - began):.0%}", flush=True)
