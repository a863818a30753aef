"""`score_episodes` says when one figure pools episodes of different games."""

import warnings
from functools import partial

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO

from driving import finish, make
from wnv_baselines import ScoreWarning, score_episodes
from wnv_baselines.runs import Actor
from wnv_env.tasks import load_market

TASK = "kelly/classic"


def played(rounds=2, **options):
    env = make("seat", TASK, metrics=True, rounds=rounds, **options)
    env.reset(seed=0), finish("seat", env)
    return env


def bid(level, observations):
    return np.full((len(observations), 1), level)


class Bidder:
    def __init__(self, level):
        self.level, self.calls = level, 0

    def predict(self, observations):
        self.calls += 1
        return bid(self.level, observations)


def actor(level):
    features = load_market(TASK).roles["mvno"].features
    return Actor(features, [(np.zeros((len(features), 1)), np.full(1, level))], True, False)


@pytest.mark.parametrize(
    "policy",
    [
        lambda other: "heuristic" if other else "reference",
        lambda other: "random" if other else "constant",
        lambda other: (lambda seen: bid(0.5, seen)) if other else (lambda seen: bid(0.0, seen)),
        lambda other: lambda seen: bid(other / 2, seen),
        lambda other: partial(bid, other / 2),
        lambda other: Bidder(other / 2),
        lambda other: actor(other / 2),
        lambda other: PPO("MlpPolicy", make("seat", TASK), seed=other, device="cpu"),
    ],
)
def test_other_opponents_are_told_from_copies_of_the_same(policy):
    one, again, other = (played(others={"mvno_1": policy(kind)}) for kind in (0, 0, 1))
    again.reset(), finish("seat", again)
    with warnings.catch_warnings(action="error"):
        assert not score_episodes([one, again]).notes
    with pytest.warns(ScoreWarning, match="`others`.*mvno_1") as caught:
        assert score_episodes([one, other]).notes == [str(caught[0].message)]


def test_opponents_in_worker_processes_are_compared_too():
    def scores(*levels):
        makers = [
            partial(make, "seat", TASK, metrics=True, rounds=1, others={"mvno": Bidder(x)}) for x in levels
        ]
        env = gymnasium.vector.AsyncVectorEnv(makers)
        env.reset(seed=0), env.step(env.action_space.sample())
        try:
            return score_episodes(env)
        finally:
            env.close()

    assert not scores(0.1, 0.1).notes
    with pytest.warns(ScoreWarning, match="`others`"):
        scores(0.1, 0.2)


def test_episodes_of_different_lengths_get_a_warning_unless_last_leaves_them_out():
    env = played()
    with pytest.warns(ScoreWarning, match="2 to 5 `rounds`"):
        assert score_episodes([env, played(5)]).episodes == 2
    env.unwrapped.rounds = 3
    env.reset(), finish("seat", env)
    with pytest.warns(ScoreWarning, match="2 to 3 `rounds`"):
        score_episodes(env)
    assert not score_episodes(env, last=1).notes
