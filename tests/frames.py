"""Open and play an environment that renders."""

import wnv_baselines
import wnv_env
from wnv_env.rendering import ReferencePrices


def started(task, mode, seed=0, **overrides):
    env = wnv_env.parallel_env(task, render_mode=mode, **overrides)
    env.renderer.equilibrium = ReferencePrices(env.batch.market)
    env.reset(seed=seed)
    return env


def advance(env, rounds=1, policy="random"):
    act = wnv_baselines.make_policy(policy, env)
    return [env.step(act(None))[1] for _ in range(rounds * len(env.batch.market.stages))]
