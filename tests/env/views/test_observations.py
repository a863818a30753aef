"""Spaces, observations and infos."""

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import wnv_baselines
import wnv_env
from driving import (
    MARKETS,
    ROUNDS,
    every_market,
    every_task,
    every_view,
    finish,
    make,
    parallel_actions,
    same,
    step,
)


@every_task
def test_a_role_shares_its_spaces(task):
    env = wnv_env.parallel_env(task)
    roles = env.batch.market.roles
    assert env.possible_agents == [f"{name}_{i}" for name in roles for i in range(len(roles[name].agents))]
    for role in roles.values():
        observations, actions = env.observation_space(role.agents[0]), env.action_space(role.agents[0])
        assert all(env.observation_space(agent) is observations for agent in role.agents)
        assert all(env.action_space(agent) is actions for agent in role.agents)
        assert actions == gymnasium.spaces.Box(-1.0, 1.0, (len(role.moves),), np.float32)
        assert observations.dtype == np.float32
        assert observations.is_bounded()
        assert observations.shape == (len(set(role.features)),)


@every_task
def test_parallel_steps_name_everyone_and_pay_as_rounds_clear(task):
    env, rng = make("parallel", task), np.random.default_rng(0)
    market = env.batch.market
    observations, infos = env.reset(seed=0)
    shown_infos, paid = [], False
    for played in range(ROUNDS):
        for stage in market.stages:
            for name, role in market.roles.items():
                for agent in role.agents:
                    assert observations[agent] in env.observation_space(agent)
                    assert observations[agent][role.features.index("is_acting")] == (name in stage)
                    assert infos[agent] == {"is_acting": name in stage, "round": played}
            assert_array_equal(env.state(), np.concatenate(list(observations.values())))
            shown_infos += infos.values()
            observations, rewards, terminated, truncated, infos = shown = env.step(parallel_actions(env, rng))
            clears = stage == market.stages[-1]
            assert all(list(by_agent) == env.possible_agents for by_agent in shown)
            assert all(type(reward) is float and np.isfinite(reward) for reward in rewards.values())
            assert clears or not any(rewards.values())
            assert set(terminated.values()) == {task.startswith("queues") and played == ROUNDS - 1}
            assert set(truncated.values()) == {clears and played == ROUNDS - 1}
            paid |= any(rewards.values())
    assert paid
    assert env.agents == []
    assert len(set(map(id, shown_infos))) == len(shown_infos)


@every_task
def test_observations_are_of_order_one_under_the_reference(task):
    batch = wnv_env.batch_env(task, 8)
    policy, observations = wnv_baselines.make_policy("reference", batch), batch.reset(seed=0)
    for _ in range(2 * len(batch.market.stages)):
        observations = batch.step(policy(observations))[0]
    for values in observations.values():
        assert 0.1 < np.sqrt(np.mean(values**2)) < 3.0


def scribble(value):
    if isinstance(value, np.ndarray):
        value[...] = 7
    elif isinstance(value, dict | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            scribble(item)


@every_view
@every_market
def test_writing_to_what_is_returned_changes_nothing(market, view):
    env, rng = make(view, market), np.random.default_rng(0)
    env.reset(seed=0)
    expected = finish(view, env)
    scribble(env.reset(seed=0))
    for untouched in expected:
        shown = step(view, env, rng)[0]
        assert same(shown, untouched)
        scribble(shown)


@every_task
def test_padding_only_adds_zeros_and_unused_actions(task):
    plain, padded = make("parallel", task), make("parallel", task, pad=True)
    assert (
        len({(id(padded.observation_space(a)), id(padded.action_space(a))) for a in plain.possible_agents})
        == 1
    )
    rng, short, long = np.random.default_rng(0), plain.reset(seed=0), padded.reset(seed=0)
    while plain.agents:
        for agent, observation in short[0].items():
            assert long[0][agent] in padded.observation_space(agent)
            assert_array_equal(long[0][agent][: len(observation)], observation)
            assert not long[0][agent][len(observation) :].any()
        actions = parallel_actions(padded, rng)
        long = padded.step(actions)
        short = plain.step({a: action[: plain.action_space(a).shape[0]] for a, action in actions.items()})
        assert long[1:] == short[1:]


# Private facts of one agent, and who else may know them. Each change keeps the public ranges of all parties.
SECRETS = [
    ("kelly/varied", "mvno_1", {"operators.1.gain_offset_db": [-1.0, 0.0]}, []),
    ("kelly/dynamic", "mvno_1", {"operators.1.gain_offset_db": [-1.0, 0.0]}, []),
    ("kelly/varied", "mvno_1", {"operators.1.users": 12}, []),
    ("kelly/power", "mvno_1", {"operators.1.gain_offset_db": -30.0}, []),
    ("auction/paper", "mvno_1", {"operators.1.value": [7.9, 8.0]}, []),
    ("auction/reserves", "mvno_1", {"operators.1.value": [7.9, 8.0]}, []),
    ("auction/reserves", "inp_1", {"inps.1.cost_per_channel": 1.0}, []),
    ("stackelberg/paper", "mvno_1", {"operators.1.gain_offset_db": 10.0}, ["inp_0"]),
    ("trilevel/varied", "mvno_1", {"operators.1.gain_offset_db": 10.0}, ["inp_0"]),
    ("trilevel/varied", "mvno_1", {"operators.1.revenue_weight": 0.3}, ["inp_0"]),
    ("exchange/varied", "mvno_1", {"operators.1.gain_offset_db": 10.0}, []),
    ("exchange/varied", "mvno_1", {"operators.1.users": 8}, []),
    ("exchange/dynamic", "inp_0", {"inp.gain_offset_db": 10.0}, []),
    ("queues/varied", "mvno_1", {"operators.1.gain_offset_db": 10.0}, []),
    ("queues/varied", "mvno_1", {"operators.1.value_per_mbit": [4.0, 5.0]}, []),
    ("queues/varied", "mvno_1", {"operators.1.deadline_rounds": [2, 4]}, []),
]


def agents_who_notice(task, change, steps):
    """Play the same actions with and without a change, and return whose observations differ."""
    seen = []
    for overrides in ({}, change):
        env = make("parallel", task, **overrides)
        seen.append([env.reset(seed=3)[0], *(shown[0] for shown in finish("parallel", env))][:steps])
    return {
        agent for one, other in zip(*seen, strict=True) for agent in one if not same(one[agent], other[agent])
    }


@pytest.mark.parametrize(("task", "owner", "change", "confidants"), SECRETS)
def test_observations_keep_a_rivals_secrets(task, owner, change, confidants):
    assert agents_who_notice(task, change, None) == {owner, *confidants}


def test_a_rivals_contract_is_hidden_until_it_changes_the_public_outcome():
    change = {"operators.1.min_share": 0.15, "operators.1.max_rate_bps": 1e7}
    assert agents_who_notice("stackelberg/varied", change, steps=2) == {"mvno_1", "inp_0"}


def test_every_market_has_its_secrets_checked():
    assert {task.partition("/")[0] for task, *_ in SECRETS} == set(MARKETS)


@every_task
def test_aec_agents_do_not_see_moves_of_their_own_stage(task):
    env, rng = make("aec", task), np.random.default_rng(0)
    env.reset(seed=0)
    for stage in env.batch.market.stages:
        agents = [agent for role in stage for agent in env.batch.agents[role]]
        at_first = {agent: env.observe(agent) for agent in agents}
        for agent in agents:
            assert env.agent_selection == agent
            assert_array_equal(step("aec", env, rng)[0][0], at_first[agent])
