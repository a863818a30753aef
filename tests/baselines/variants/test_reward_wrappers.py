"""`score_episodes` says when a wrapper may have changed the reward."""

from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers

import wnv_env
from wnv_baselines import score_episodes


class Bonus(gymnasium.Wrapper):
    def step(self, action):
        seen, reward, *rest = self.env.step(action)
        return seen, reward + 1.0, *rest


class Floor(gymnasium.RewardWrapper):
    def reward(self, reward):
        return max(reward, 0.0)


def seat(wrap):
    return wrap(gymnasium.make("wnv_env:wnv/KellyMvnoClassic-v0", rounds=1, metrics=True))


def notes(env):
    env.reset(seed=0)
    env.step(np.zeros(env.action_space.shape, np.float32))
    return " ".join(score_episodes(env).notes)


@pytest.mark.parametrize(
    ("wrap", "name"),
    [
        (Bonus, "Bonus"),
        (Floor, "Floor"),
        (partial(wrappers.ClipReward, max_reward=1.0), "ClipReward"),
        (partial(wrappers.TransformReward, func=lambda reward: reward - 1.0), "TransformReward"),
        (partial(wrappers.TransformReward, func=lambda reward: reward / 10.0), None),
        (wrappers.NormalizeReward, None),
        (wrappers.NormalizeObservation, None),
    ],
)
def test_only_more_than_scaling_gets_a_note(wrap, name):
    said = notes(seat(wrap))
    assert (said.startswith(f"{name} may have changed") and "subclass" in said) if name else said == ""


@pytest.mark.parametrize("wrap", [Bonus, wrappers.NormalizeReward])
def test_wrappers_in_workers_count_too(wrap):
    env = gymnasium.vector.AsyncVectorEnv([partial(seat, wrap)])
    said = notes(env)
    env.close()
    assert said.startswith("Bonus may") if wrap is Bonus else said == ""


@pytest.mark.extra("dev")
def test_supersuits_clipping_gets_a_note():
    import supersuit

    env = supersuit.clip_reward_v0(wnv_env.parallel_env("kelly/classic", rounds=1, metrics=True))
    env.reset(seed=0)
    env.step({agent: np.zeros(1, np.float32) for agent in env.agents})
    assert "may have changed the reward" in score_episodes(env).notes[0]
