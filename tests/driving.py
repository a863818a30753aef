"""Open and step any view of any task, for the tests in `views/`."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import wnv_env
from wnv_env.tasks import load_market, registry

TASKS = wnv_env.list_tasks()
MARKETS = registry.market_names()
SEATS = [(task, role) for task in TASKS for role in load_market(task).roles]
VIEWS = ["parallel", "aec", "batch", "seat", "vector"]
ROUNDS = 3

every_task = pytest.mark.parametrize("task", TASKS)
every_market = pytest.mark.parametrize("market", MARKETS)
every_view = pytest.mark.parametrize("view", VIEWS)


def moving(market):
    """Return a task of the market whose network changes between rounds."""
    return next(
        task for task in TASKS if task.startswith(f"{market}/") and wnv_env.load_scenario(task).dynamics
    )


def seat_id(task, role="mvno"):
    return registry.gymnasium_id(task.partition("/")[0], role)


def make(view, task, rounds=ROUNDS, **options):
    if view == "seat":
        return gymnasium.make(seat_id(task), scenario=task, rounds=rounds, **options)
    if view == "vector":
        return gymnasium.make_vec(seat_id(task), num_envs=2, scenario=task, rounds=rounds, **options)
    if view == "batch":
        return wnv_env.batch_env(task, 2, rounds=rounds, **options)
    return {"parallel": wnv_env.parallel_env, "aec": wnv_env.env}[view](task, rounds=rounds, **options)


def uniform(rng, shape):
    return rng.uniform(-1.0, 1.0, shape).astype(np.float32)


def batch_actions(batch, rng):
    return {
        role: uniform(rng, (batch.num_envs, len(batch.agents[role]), *batch.action_spaces[role].shape))
        for role in batch.movers
    }


def parallel_actions(env, rng):
    return {agent: uniform(rng, env.action_space(agent).shape) for agent in env.agents}


def step(view, env, rng):
    """Take one step of any view at random. Return all that it shows, and whether the episode is over."""
    if view == "parallel":
        return env.step(parallel_actions(env, rng)), not env.agents
    if view == "aec":
        last = env.last()
        env.step(None if last[3] else uniform(rng, env.action_space(env.agent_selection).shape))
        return last, not env.agents
    if view == "batch":
        return env.step(batch_actions(env, rng)), env.truncated
    shown = env.step(uniform(rng, env.action_space.shape))
    return shown, bool(np.all(shown[3]))


def finish(view, env):
    """Play to the end of the episode, always with the same actions, and return all that is shown."""
    rng, history, over = np.random.default_rng(0), [], False
    while not over:
        shown, over = step(view, env, rng)
        history.append(shown)
    return history


def two_episodes(view, env, seed):
    return [env.reset(seed=seed), *finish(view, env), env.reset(), *finish(view, env)]


def same(one, other):
    return data_equivalence(one, other, exact=True)


def advance_to_mvnos(env):
    """Reset a Parallel env, and play up to the turn of the MVNOs."""
    env.reset(seed=0)
    while "mvno" not in env.batch.movers:
        step("parallel", env, np.random.default_rng(0))
    return env
