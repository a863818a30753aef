"""What RL libraries rely on, in every task and through every view of the batch."""

import copy
import multiprocessing
import pickle
import threading
from functools import partial
from unittest import mock

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from numpy.testing import assert_allclose, assert_array_equal

import wnv_baselines
import wnv_env
from wnv_baselines.policies import make_rules
from wnv_baselines.registry import baselines_of
from wnv_baselines.rules import play_stages
from wnv_env import InputError, registry
from wnv_env.tasks import load_market

TASKS = wnv_env.list_tasks()
MARKETS = registry.market_names()
SEATS = [(task, role) for task in TASKS for role in load_market(task).roles]
VIEWS = ["parallel", "aec", "batch", "seat", "vector"]
ROUNDS = 3

every_task = pytest.mark.parametrize("task", TASKS)
every_market = pytest.mark.parametrize("market", MARKETS)
every_view = pytest.mark.parametrize("view", VIEWS)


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


# Spaces, observations and infos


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
            assert set(terminated.values()) == {False}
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


# One game behind all views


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


# Seeds and copies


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
        env = make("batch", f"{market}/dynamic", rounds=2)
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


# Actions


@every_task
def test_action_maps_round_trip(task):
    for role in load_market(task).roles.values():
        actions = np.linspace(-1.0, 1.0, 201)[:, None].repeat(len(role.moves), axis=1)
        moves = role.to_moves(actions)
        assert (np.diff(moves, axis=0) > 0.0).all()
        assert_array_equal(moves[0], [move.low for move in role.moves])
        assert_allclose(moves[-1], [move.high for move in role.moves], rtol=1e-12)
        assert_allclose(role.to_actions(moves), actions, atol=1e-9)


@every_task
def test_action_maps_cover_the_reference(task):
    batch = wnv_env.batch_env(task, 16)
    batch.reset(seed=0)
    market, baselines = batch.market, baselines_of(batch.market)
    states, _ = play_stages(market, batch.state, make_rules(market, "reference", baselines, np.float64))
    for stage, state in zip(market.stages, states, strict=False):
        for name in stage:
            role = market.roles[name]
            moves = baselines.table[baselines.reference].strategies[name](baselines, state)
            assert_allclose(role.to_moves(role.to_actions(moves)), moves, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("market", ["kelly", "auction", "stackelberg", "exchange"])
def test_the_lowest_action_stays_out(market):
    env = advance_to_mvnos(make("parallel", f"{market}/varied"))
    actions = parallel_actions(env, np.random.default_rng(0))
    actions["mvno_0"][:] = -1.0
    assert env.step(actions)[1]["mvno_0"] == 0.0


@every_task
def test_actions_out_of_range_are_clipped(task):
    wild, tame, rng = make("parallel", task), make("parallel", task), np.random.default_rng(0)
    wild.reset(seed=0)
    tame.reset(seed=0)
    while wild.agents:
        values = [-np.inf, -3.0, -0.5, 0.25, 1.5, 1e300, np.inf]
        actions = {agent: rng.choice(values, wild.action_space(agent).shape) for agent in wild.agents}
        kept = copy.deepcopy(actions)
        assert same(wild.step(actions), tame.step({a: np.clip(x, -1.0, 1.0) for a, x in actions.items()}))
        assert same(actions, kept)


@every_task
def test_idle_agents_are_ignored_and_may_be_left_out(task):
    noisy, quiet, rng = make("parallel", task), make("parallel", task), np.random.default_rng(0)
    noisy.reset(seed=0)
    infos = quiet.reset(seed=0)[1]
    while quiet.agents:
        actions = {a: x for a, x in parallel_actions(quiet, rng).items() if infos[a]["is_acting"]}
        shown = quiet.step(actions)
        assert same(noisy.step(dict.fromkeys(noisy.agents, np.nan) | actions), shown)
        infos = shown[4]


@pytest.mark.parametrize("form", [list, tuple, np.float16, np.int8, np.float64])
def test_actions_may_be_any_sequence_of_numbers(form):
    plain, other = (advance_to_mvnos(make("parallel", "kelly/power")) for _ in range(2))
    actions = dict.fromkeys(plain.agents, np.array([0.0, 1.0], np.float32))
    assert same(plain.step(actions), other.step(dict.fromkeys(actions, form([0, 1]))))


def test_an_aec_action_may_be_overwritten_once_it_is_given():
    env, buffer = make("aec", "kelly/classic"), np.zeros(1, np.float32)
    env.reset(seed=0)
    for value in np.linspace(-0.5, 0.5, env.num_agents):
        buffer[0] = value
        env.step(buffer)
    assert (np.diff(env.batch.cleared["mvno.moves"].ravel()) > 0.0).all()


BAD_ACTIONS = {
    "nan": (lambda good: good * np.nan, "NaN"),
    "long": (lambda good: np.append(good, 0.0), "shape"),
    "nested": (lambda good: good[None], "shape"),
    "text": (lambda good: "high", "not an array of numbers"),
    "none": (lambda good: None, "missing|not an array of numbers"),
}
every_fault = pytest.mark.parametrize(("spoil", "cause"), BAD_ACTIONS.values(), ids=BAD_ACTIONS)


def assert_refused(view, env, action, who, cause):
    twin = copy.deepcopy(env)
    with pytest.raises(InputError, match=cause) as caught:
        env.step(action)
    assert who in str(caught.value)
    assert same(finish(view, env), finish(view, twin))


@every_fault
@every_market
def test_a_bad_parallel_action_names_the_agent_and_changes_nothing(market, spoil, cause):
    env = advance_to_mvnos(make("parallel", f"{market}/dynamic"))
    actions = parallel_actions(env, np.random.default_rng(0))
    assert_refused("parallel", env, actions | {"mvno_1": spoil(actions["mvno_1"])}, "mvno_1", cause)


@every_fault
@every_market
def test_a_bad_aec_action_names_the_agent_and_changes_nothing(market, spoil, cause):
    env = make("aec", f"{market}/dynamic")
    env.reset(seed=0)
    while env.agent_selection != "mvno_1":
        step("aec", env, np.random.default_rng(0))
    assert_refused("aec", env, spoil(np.zeros(env.action_space("mvno_1").shape)), "mvno_1", cause)


@every_fault
@pytest.mark.parametrize("view", ["seat", "vector"])
@every_market
def test_a_bad_seat_action_names_the_agent_and_changes_nothing(market, view, spoil, cause):
    env = make(view, f"{market}/dynamic", agent=1, others="random").unwrapped
    env.reset(seed=0)
    assert_refused(view, env, spoil(np.zeros(env.action_space.shape)), "mvno_1", cause)


@every_market
def test_a_missing_mover_is_named_and_changes_nothing(market):
    env = advance_to_mvnos(make("parallel", f"{market}/dynamic"))
    actions = parallel_actions(env, np.random.default_rng(0))
    del actions["mvno_1"]
    assert_refused("parallel", env, actions, "mvno_1", "missing")


def test_a_misspelt_agent_gets_the_nearest_name():
    env = advance_to_mvnos(make("parallel", "kelly"))
    assert_refused("parallel", env, {"mvno1": [0.0]}, "mvno1", "Did you mean 'mvno_1'")
    for ask in (env.observation_space, env.action_space, make("aec", "kelly").observe):
        with pytest.raises(InputError, match="Did you mean 'mvno_1'"):
            ask("mvno1")


def test_a_bad_batch_action_names_the_agent_and_the_copy():
    def at_second_stage():
        batch = make("batch", "exchange/dynamic")
        batch.reset(seed=0)
        step("batch", batch, np.random.default_rng(0))
        return batch

    good = batch_actions(at_second_stage(), np.random.default_rng(0))
    spoilt = good["mvno"].copy()
    spoilt[1, 2] = np.nan
    assert_refused("batch", at_second_stage(), good | {"mvno": spoilt}, "mvno_2 in environment 1", "NaN")
    assert_refused("batch", at_second_stage(), good | {"mvno": good["mvno"][0]}, "mvno", "shape")
    assert_refused("batch", at_second_stage(), {"inp": good["inp"]}, "mvno_0", "missing")


@pytest.mark.parametrize(("role", "other"), [("mvno", "inp"), ("inp", "mvno")])
def test_a_seat_still_plays_its_own_action_after_an_opponent_has_failed(role, other):
    broken = []

    def opponent(observations):
        return np.full((len(observations), 3 if other == "inp" else 1), np.nan if broken else 0.0)

    env = gymnasium.make(seat_id("stackelberg", role), others={other: opponent}).unwrapped
    env.reset(seed=0)
    broken.append(True)
    with pytest.raises(InputError, match=f"{other}_0 holds NaN"):
        env.step(np.zeros(env.action_space.shape))
    broken.clear()
    env.step(np.full(env.action_space.shape, -1.0))
    assert not env.batch.cleared[f"{role}.moves"][0, 0].any()


# The course of an episode


@pytest.mark.parametrize("view", ["parallel", "aec", "batch", "seat"])
def test_a_step_outside_an_episode_asks_for_a_reset(view):
    env = make(view, "kelly")
    env = getattr(env, "unwrapped", env)
    action = np.zeros(1) if view in ("aec", "seat") else {}
    with pytest.raises(InputError, match="reset"):
        env.step(action)
    env.reset(seed=0)
    finish(view, env)
    with pytest.raises(InputError, match="reset"):
        env.step(action)


def test_looking_before_the_first_reset_asks_for_one():
    env = make("aec", "kelly")
    for look in (env.state, env.last, lambda: env.observe("mvno_0")):
        with pytest.raises(InputError, match="reset"):
            look()


@pytest.mark.parametrize("view", ["parallel", "aec"])
def test_max_cycles_is_accepted_and_writable(view):
    env = make(view, "stackelberg", max_cycles=2)
    for rounds in (2, 5):
        assert env.max_cycles == rounds
        env.reset(seed=0)
        steps = 2 * rounds if view == "parallel" else env.max_num_agents * (rounds + 1)
        assert len(finish(view, env)) == steps
        env.max_cycles = 5
    with pytest.raises(InputError, match="max_cycles"):
        env.max_cycles = 0


@every_market
def test_the_vector_env_resets_in_the_next_step(market):
    env, twin = (make("vector", f"{market}/varied") for _ in range(2))
    assert env.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
    for each in (env, twin):
        infos = each.reset(seed=0)[1]
        history = finish("vector", each)
    assert [shown[3].tolist() for shown in history] == [[False, False], [False, False], [True, True]]
    assert not any(shown[2].any() or shown[4].keys() != infos.keys() for shown in history)
    observations, rewards, terminated, truncated, infos = env.step(env.action_space.sample())
    assert same((observations, infos), twin.reset())
    assert not np.any([rewards, terminated, truncated])
    assert same(finish("vector", env), finish("vector", twin))


def test_gymnasiums_vector_wrappers_count_whole_episodes():
    plain = make("vector", "kelly/varied")
    env = gymnasium.wrappers.vector.RecordEpisodeStatistics(plain)
    env.reset(seed=0)
    for _ in range(2):  # the second episode begins with the step that resets
        history = finish("vector", env)
        assert_allclose(history[-1][4]["episode"]["r"], sum(shown[1] for shown in history))
        assert_array_equal(history[-1][4]["episode"]["l"], ROUNDS)


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_gymnasiums_own_vector_envs_hold_seats(mode):
    extra = {"context": "spawn"} if mode == "async" else {}
    env = gymnasium.make_vec("wnv/KellyMvno-v0", 2, mode, vector_kwargs=extra, scenario="varied")
    observations, _ = env.reset(seed=7)
    env.close()
    single = gymnasium.make("wnv/KellyMvno-v0", scenario="varied")
    assert_array_equal(observations, [single.reset(seed=seed)[0] for seed in (7, 8)])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("wnv/KellyInp-v0", {"scenario": "classic"}, "no 'inp' agent"),
        ("wnv/KellyMvno-v0", {"scenario": "vaired"}, "kelly/varied"),
        ("wnv/KellyMvno-v0", {"scenario": "exchange/paper"}, "wnv/ExchangeMvno-v0"),
        ("wnv/KellyMvno-v0", {"scenario": "exchange"}, "wnv/ExchangeMvno-v0"),
        ("wnv/KellyMvno-v0", {"agent": 4}, "`agent` must be a whole number from 0 to 3"),
        ("wnv/KellyMvno-v0", {"agent": None}, "`agent` must be a whole number"),
        ("wnv/KellyMvno-v0", {"others": "gmk"}, "gkm"),
        ("wnv/KellyMvno-v0", {"round": 3}, "Did you mean 'rounds'"),
    ],
)
def test_bad_arguments_of_a_seat_are_explained(name, options, message):
    for maker in (gymnasium.make, gymnasium.make_vec):
        with pytest.raises(InputError, match=message):
            maker(name, **options)


# Threads


def large_batch(task, threads):
    """Return all that a batch of 1,024 shows, and whether helper threads ran in this process."""
    batch = wnv_env.batch_env(task, 1024, threads=threads, rounds=2)
    with mock.patch("wnv_env.numerics.compiling._MIN_SLICE_S", 1e-30):  # however light the work, share it
        history = [batch.reset(seed=0), *finish("batch", batch)]
    return history, any(thread.name.startswith("wnv") for thread in threading.enumerate())


@every_task
def test_two_threads_give_identical_results(task):
    history, used_threads = large_batch(task, 2)
    assert used_threads
    assert same(history, large_batch(task, 1)[0])


@pytest.mark.filterwarnings("ignore:.*use of fork.*:DeprecationWarning")
@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_two_threads_give_identical_results_in_a_worker_process(method):
    jobs = [(f"{market}/varied", 2) for market in MARKETS]
    expected = [large_batch(*job) for job in jobs]  # so a forked child inherits a pool without its threads
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert same(pool.starmap_async(large_batch, jobs).get(timeout=600), expected)
