"""The environment's part of the time in which `plain_ppo` trains each seat.

Run: python benchmarks/training_share.py [TASK ...] [--others reference]

It counts all time inside the VecEnv, the other roles' policies included, over the recipe's first rollouts.
"""

import argparse
import time
from typing import Any

import torch

import wnv_env
from wnv_env.tasks import load_market
from wnv_training import make_vec_env
from wnv_training.learner.plan import recipe_for
from wnv_training.learner.sb3.plain import build_model

ROLLOUTS = 4


def share(task: str, role: str, others: str | None) -> str:
    """Return the cells of one seat."""
    market = load_market(task)
    recipe = recipe_for("plain_ppo", market, role, market.discount)
    options = {"others": "reference"} | recipe["env_kwargs"] | ({"others": others} if others else {})
    env: Any = make_vec_env(task, role, recipe["n_envs"] // len(market.roles[role].agents), **options)
    warm = make_vec_env(task, role, 1, **options)  # loads the kernels
    build_model("plain_ppo", recipe, warm, 0)[0].learn(1)
    inside, step = 0.0, env.step_wait

    def timed_step() -> Any:
        nonlocal inside
        began, answer = time.process_time(), step()
        inside += time.process_time() - began
        return answer

    env.step_wait = timed_step
    model, callbacks = build_model("plain_ppo", recipe, env, 0)
    model.learn(1, callbacks)  # the optimiser's first steps are slow
    inside, began = 0.0, time.process_time()
    steps = ROLLOUTS * env.num_envs * recipe["n_steps"]
    model.learn(steps, callbacks, reset_num_timesteps=False)
    total = time.process_time() - began
    return f"| `{task}` | `{role}` | `{options['others']}` | {steps / total:,.0f} | {inside / total:.0%} |"


def main() -> None:
    usual = [
        task for task in wnv_env.list_tasks() if task.endswith(("varied", "dynamic", "reserves", "budget"))
    ]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tasks", nargs="*", default=usual)
    parser.add_argument("--others", help="the other roles' policy, in place of the recipe's")
    given = parser.parse_args()
    torch.set_num_threads(1)
    print("| task | role | others | steps a second | the environment's share |\n|---|---|---|---:|---:|")
    for task in given.tasks:
        for role in load_market(task).roles:
            print(share(task, role, given.others), flush=True)


if __name__ == "__main__":
    main()
