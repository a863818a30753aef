"""Seeds and copies."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import wnv_baselines
from driving import (
    every_market,
    every_task,
    every_view,
    finish,
    make,
    moving,
    same,
    step,
    two_episodes,
)


@every_view
@every_task
def test_a_seed_decides_everything(task, view):
    fresh, used = make(view, task), make(view, task)
    used.reset(seed=9)
    step(view, used, np.random.default_rng(1))
    assert same(two_episodes(view, fresh, 4), two_episodes(view, used, 4))


@every_view
@every_market
def test_other_seeds_and_later_episodes_differ(market, view):
    env = make(view, f"{market}/varied")
    history = two_episodes(view, env, 4)
    assert not same(history[: len(history) // 2], history[len(history) // 2 :])
    assert not same(history, two_episodes(view, env, 5))


@every_market
def test_policies_leave_the_stream_of_the_environment_alone(market):
    def channels(baseline):
        env = make("batch", moving(market), rounds=2)
        policy = wnv_baselines.make_policy(baseline, env)
        env.reset(seed=0)
        while not env.truncated:
            env.step(policy(None))
        env.reset()
        return env.state["snr"]

    for baseline in ("random", "constant"):
        assert_array_equal(channels(baseline), channels("reference"))


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["deepcopy", "pickle"]
)
@every_view
@every_task
def test_a_copy_made_mid_episode_plays_on_alike(task, view, clone):
    env, rng = make(view, task, rounds=4), np.random.default_rng(1)
    env.reset(seed=0)
    for _ in range(3):  # ends within a round, or within a stage, where the view allows that
        step(view, env, rng)
    twin = clone(env)
    assert same(*([*finish(view, each), each.reset()] for each in (env, twin)))


@pytest.mark.parametrize("view", ["parallel", "aec", "seat", "vector"])
def test_unknown_reset_options_are_ignored(view):
    env = make(view, "kelly/varied")
    assert same(*([env.reset(seed=0, options=options), *finish(view, env)] for options in (None, {"x": 1})))
