"""One game behind all views."""

from functools import partial

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import wnv_baselines
import wnv_env
from driving import ROUNDS, SEATS, every_task, finish, make, seat_id
from wnv_env.tasks import load_market


def sway(observations, entries):
    """A policy whose actions follow every feature, so that a wrong observation shows in the rewards."""
    total = observations.astype(float).sum(axis=-1, keepdims=True)
    return (0.7 * np.sin(total + np.arange(entries))).astype(np.float32)


def swaying(task):
    roles = load_market(task).roles
    return {name: partial(sway, entries=len(role.moves)) for name, role in roles.items()}


def batch_rewards(task, num_envs, seed):
    """Return each role's rewards under `sway`, with shape `(rounds, num_envs, agents)`."""
    batch, policies, rounds = wnv_env.batch_env(task, num_envs, rounds=ROUNDS), swaying(task), []
    observations = batch.reset(seed)
    while not batch.truncated:
        observations, rewards, _ = batch.step(
            {role: policies[role](observations[role]) for role in batch.movers}
        )
        rounds += [rewards] * (batch.stage == 0)
    return {role: np.array([rewards[role] for rewards in rounds]) for role in batch.agents}


@every_task
def test_parallel_and_aec_give_the_rewards_of_the_batch(task):
    expected = np.concatenate(list(batch_rewards(task, 1, seed=5).values()), axis=2)[:, 0]
    assert expected.any()

    parallel, paid = make("parallel", task), []
    observations, _ = parallel.reset(seed=5)
    while parallel.agents:
        actions = {a: sway(seen, *parallel.action_space(a).shape) for a, seen in observations.items()}
        observations, rewards, *_ = parallel.step(actions)
        paid += [list(rewards.values())] * (parallel.batch.stage == 0)
    assert_array_equal(paid, expected)

    aec = make("aec", task)
    aec.reset(seed=5)
    by_agent = {agent: [] for agent in aec.agents}
    for agent in aec.agent_iter():
        observation, reward, _, truncated, _ = aec.last()
        by_agent[agent].append(reward)
        aec.step(None if truncated else sway(observation, *aec.action_space(agent).shape))
    assert_array_equal(np.array(list(by_agent.values())).T, [np.zeros(expected.shape[1]), *expected])


@pytest.mark.parametrize(("task", "role"), SEATS)
def test_seats_give_the_rewards_of_the_batch(task, role):
    agent = len(load_market(task).roles[role].agents) - 1
    options = {"scenario": task, "others": swaying(task), "agent": agent, "rounds": ROUNDS}
    single = gymnasium.make(seat_id(task, role), **options)
    vector = gymnasium.make_vec(seat_id(task, role), num_envs=3, **options)
    for env, num_envs in ((single, 1), (vector, 3)):
        observation, _ = env.reset(seed=5)
        for expected in batch_rewards(task, num_envs, seed=5)[role]:
            observation, reward, *_ = env.step(sway(observation, env.action_space.shape[-1]))
            assert observation in env.observation_space
            assert_array_equal(reward, expected[:, agent])


@every_task
def test_the_reference_earns_the_same_through_every_view(task):
    payoff = wnv_baselines.evaluate(task, episodes=1, seed=2, rounds=2).roles["mvno"]["payoff"]
    returns = {}
    for view in ("parallel", "aec", "seat"):
        env = make(view, task, rounds=2)
        policy, total = wnv_baselines.make_policy("reference", env), {}
        env.reset(seed=2)
        while not env.unwrapped.batch.truncated:
            shown = env.step(policy(None))
            rewards = (
                env.rewards if view == "aec" else shown[1] if view == "parallel" else {"mvno_0": shown[1]}
            )
            total = {agent: total.get(agent, 0.0) + rewards[agent] for agent in rewards if "mvno" in agent}
        returns[view] = total
    assert returns["aec"] == returns["parallel"]
    assert returns["seat"]["mvno_0"] == returns["parallel"]["mvno_0"]
    assert np.mean(list(returns["parallel"].values())) / 2 == pytest.approx(payoff)


def test_the_last_observation_of_a_follower_is_one_it_could_act_on():
    """A learner bootstraps from it, so it must show the leader's next move."""
    short, long = (make("seat", "stackelberg/dynamic", rounds) for rounds in (2, 3))
    for env in (short, long):
        env.reset(seed=0)
    assert_array_equal(finish("seat", short)[-1][0], finish("seat", long)[1][0])
