"""What each option leaves of a seat's speed: python benchmarks/options.py

Seats play random actions, as in `wnv speed`. Name presets after the command to time those.
The machine's speed drifts by more than the cheapest option costs, so the options take short turns,
and a share is the median over the turns.
"""

import sys
import time

import gymnasium
import numpy as np

import wnv_env
from wnv_env.markets import BUILT_IN
from wnv_env.tasks import registry
from wnv_training.cli.speed import ROUNDS, Play, play_single

TURNS, WARM_UP = 100, 3
OPTIONS = {
    "plain": {},
    "metrics": {"metrics": True},
    "regret": {"reward": "regret"},
    "render": {"render_mode": "rgb_array"},
}


def seats(tasks: list[str]) -> list[tuple[str, str]]:
    """Return each role of these tasks, or else each seat with the preset that its Gymnasium id opens."""
    named = [(task, role) for task in tasks for role in wnv_env.batch_env(task).agents]
    return named or [
        (f"{market.name}/{preset}", role) for market in BUILT_IN for role, preset in market.seats.items()
    ]


def rate(play: Play) -> float:
    """Time one episode, after a few that refill the processor's caches from the last option's turn."""
    for _ in range(WARM_UP):
        play()
    began = time.perf_counter()
    return play() / (time.perf_counter() - began)


if __name__ == "__main__":
    print('| task | seat | rounds a second | `metrics=True` | `reward="regret"` | `render_mode` |')
    print("|---|---|---:|---:|---:|---:|")
    for task, role in seats(sys.argv[1:]):
        seat = registry.gymnasium_id(wnv_env.load_scenario(task).market, role)
        envs = [gymnasium.make(seat, scenario=task, rounds=ROUNDS, **own) for own in OPTIONS.values()]
        players = [play_single(env) for env in envs]
        plain, *others = np.array([[rate(play) for play in players] for _ in range(TURNS)]).T
        shares = " | ".join(f"{np.median(rates / plain):.2g}×" for rates in others)
        print(f"| `{task}` | `{role}` | {np.median(plain):,.0f} | {shares} |", flush=True)
