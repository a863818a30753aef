"""Score `heuristic` with some of its features hidden: python benchmarks/feature_ablations.py [MARKET ...]

A hidden feature is replaced by its mean over other episodes, or by the value after `=`. The figures are
settled regret on the benchmark's episodes, with every role playing `heuristic`.
"""

import sys
from collections import defaultdict

import numpy as np

import wnv_env
from wnv_baselines import evaluate, make_policy
from wnv_baselines.registry import baselines_of

EPISODES = 50
HIDDEN = {  # for each market, the roles and the pattern of each ablation
    "kelly": [(["mvno"], "*.log_marginal_*"), (["inp"], "*.last_share.*")],
    "auction": [(["mvno"], "rota"), (["mvno"], "rota=1"), (["mvno"], "last_surplus.*")],
    "stackelberg": [
        (["inp"], "log_strength.*"),
        (["inp"], "max_share.*"),
        (["inp"], "min_share.*"),
        (["mvno"], "log_strength"),
    ],
    "trilevel": [(["inp"], "log_load.*"), (["inp", "mvno"], "*_log_snr*")],
    "exchange": [(["inp", "mvno"], "log_wanted_if_*"), (["controller"], "last_log_pressure")],
}


def mean_observations(task):
    batch, seen = wnv_env.batch_env(task, 200), defaultdict(list)
    policy, observations = make_policy("heuristic", batch), batch.reset(seed=1)
    while not batch.truncated:
        for role in batch.movers:
            seen[role].append(observations[role].mean(axis=(0, 1)))
        observations = batch.step(policy(observations))[0]
    return {role: np.mean(own, axis=0) for role, own in seen.items()}


def blinded(market, name, pattern, means):
    """Return the heuristic of a role as a function of observations, which it sees with a part hidden."""
    role, baselines = market.roles[name], baselines_of(market)
    strategy = baselines.table["heuristic"].strategies[name]
    pattern, _, value = pattern.partition("=")
    hidden = role.read(np.arange(len(role.features)), pattern)

    def policy(observations):
        view = observations.reshape(-1, len(role.agents), len(role.features)).copy()
        view[..., hidden] = float(value) if value else means[name][hidden]
        return role.to_actions(strategy(baselines, {role.view_key: view})).reshape(len(observations), -1)

    return policy


for name in sys.argv[1:] or HIDDEN:
    for task in (f"{name}/varied", f"{name}/dynamic"):
        market, means = wnv_env.batch_env(task).market, mean_observations(task)
        for roles, pattern in [([], "nothing"), *HIDDEN[name]]:
            policy = dict.fromkeys(market.roles, "heuristic")
            policy |= {role: blinded(market, role, pattern, means) for role in roles}
            regret = evaluate(task, policy, EPISODES, seed=0).settled_regret
            print(f"{task:20} {', '.join(roles):11} {pattern:20} {100 * regret:.3g}%", flush=True)
