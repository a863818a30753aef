"""Train Stable-Baselines3's learners, with their defaults, on every seat: the yardstick for a first run.

Run: python benchmarks/stock.py [KellyMvno ...] [--learners ppo dqn] [--steps 50000] [--seeds 1 2 3]

It prints a Markdown table of each seat's own settled regret, while the reference plays everyone else.
"""

import argparse
import time

import gymnasium
import torch
from stable_baselines3 import DQN, PPO

import wnv_baselines
import wnv_env

EPISODES, BINS = 50, 41

# Each learner's class, and the options of its environment.
LEARNERS = {
    "ppo_on_payoffs": (PPO, {}),
    "ppo": (PPO, {"reward": "regret"}),
    "dqn": (DQN, {"reward": "regret", "bins": BINS}),
}


def seats():
    """Return the Gymnasium id and the scenario of every seat: `varied`, if the role has a part in it."""
    found = {}
    for spec in gymnasium.registry.values():
        if spec.namespace == "wnv" and spec.name.endswith(spec.kwargs["role"].title()):
            roles = wnv_env.batch_env(f"{spec.kwargs['market']}/varied").agents
            found[spec.name] = spec.id, "varied" if spec.kwargs["role"] in roles else spec.kwargs["scenario"]
    return found


def settled_regret(seat, scenario, learner, steps, seed):
    """Train in one environment, and score the mean or greedy action on episodes that training never saw."""
    algorithm, options = LEARNERS[learner]
    env = gymnasium.make(seat, scenario=scenario, **options)
    settings = {"gamma": env.unwrapped.batch.market.discount} if options else {}
    model = algorithm("MlpPolicy", env, device="cpu", seed=seed, **settings).learn(steps)

    envs = gymnasium.make_vec(seat, EPISODES, scenario=scenario, metrics=True, **options)
    observations, _ = envs.reset(seed=0)
    for _ in range(envs.rounds):
        observations, *_ = envs.step(model.predict(observations, deterministic=True)[0])
    return wnv_baselines.score_episodes(envs).settled_regret


def percent(fraction):
    """Return a fraction in per cent, with two digits that count."""
    return "<0.001%" if fraction < 1e-5 else f"{float(f'{100 * fraction:.2g}'):,g}%"


def row(seat, scenario, learners, steps, seeds):
    """Return the cells of one seat."""
    known = gymnasium.spec(seat).kwargs
    task, agent = f"{known['market']}/{scenario}", f"{known['role']}_0"
    entries = wnv_env.batch_env(task).action_spaces[known["role"]].shape[0]
    constant = wnv_baselines.evaluate(task, {agent: "constant"}, EPISODES).agents[agent]
    cells = [f"`{seat}`", f"`{scenario}`", percent(constant["settled_regret"])]
    for learner in learners:
        if learner == "dqn" and entries > 1:
            cells.append(f"{entries} entries")  # the grid would have BINS ** entries points
            continue
        start = time.process_time()
        figures = ", ".join(percent(settled_regret(seat, scenario, learner, steps, seed)) for seed in seeds)
        cells.append(f"{figures} ({(time.process_time() - start) / len(seeds):.0f} s)")
    return cells


def main():
    known = seats()
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("seats", nargs="*", help=f"any of {', '.join(known)}; all by default")
    parser.add_argument("--learners", nargs="+", choices=LEARNERS, default=["ppo", "dqn"])
    parser.add_argument("--steps", type=int, default=50_000)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1], help="0 is that of the scored episodes")
    given = parser.parse_args()
    for name in set(given.seats) - set(known):
        parser.error(f"there is no seat {name!r}: choose from {', '.join(known)}")
    torch.set_num_threads(1)  # small networks are fastest on one core
    torch.distributions.Distribution.set_default_validate_args(False)  # the same results, sooner

    print("| seat | scenario | constant |", " | ".join(given.learners), "|")
    print("|---|---|" + "---:|" * (1 + len(given.learners)))
    for name in given.seats or known:
        print("|", " | ".join(row(*known[name], given.learners, given.steps, given.seeds)), "|", flush=True)


if __name__ == "__main__":
    main()
