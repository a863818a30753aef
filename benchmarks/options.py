"""What each option leaves of a seat's speed: python benchmarks/options.py

Seats play random actions, as in `wnv speed`. Name presets after the command to time those.
"""

import sys

import gymnasium

import wnv_env
from wnv_env.markets import BUILT_IN
from wnv_env.tasks import registry
from wnv_training.cli.speed import ROUNDS, best_rates, play_single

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


if __name__ == "__main__":
    print('| task | seat | rounds a second | `metrics=True` | `reward="regret"` | `render_mode` |')
    print("|---|---|---:|---:|---:|---:|")
    for task, role in seats(sys.argv[1:]):
        seat = registry.gymnasium_id(wnv_env.load_scenario(task).market, role)
        envs = {
            name: gymnasium.make(seat, scenario=task, rounds=ROUNDS, **own) for name, own in OPTIONS.items()
        }
        plain, *others = best_rates({name: play_single(env) for name, env in envs.items()}, turns=18).values()
        shares = " | ".join(f"{rate / plain:.2g}×" for rate in others)
        print(f"| `{task}` | `{role}` | {plain:,.0f} | {shares} |", flush=True)
