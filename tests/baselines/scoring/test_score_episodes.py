"""Scores from inside an environment, against `evaluate`, which test_regret.py holds to real deviations."""

import copy

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers

import wnv_env
from driving import every_market, finish, make, seat_id
from wnv_baselines import evaluate, make_policy, score_episodes, trace
from wnv_env import InputError
from wnv_env.tasks import load_market

ROUNDS, SEED = 4, 3
TASKS = [task for task in wnv_env.list_tasks() if task.endswith(("varied", "dynamic", "reserves", "budget"))]
FIGURES = ("regret", "settled_regret", "nash_conv", "payoff", "reference_payoff")


def clumsy(task):
    """Return poor policies that trade, and depend on all that they observe."""

    def of(role):
        weights = np.random.default_rng(1).normal(0, 0.05, (len(role.features), len(role.moves)))
        return lambda observations: np.tanh(observations @ weights + 0.1).astype(np.float32)

    return {name: of(role) for name, role in load_market(task).roles.items()}


def assert_agree(inside, outside, agents, figures=FIGURES):
    for agent in agents:
        for name in figures:
            assert inside.agents[agent][name] == pytest.approx(
                outside.agents[agent][name], rel=1e-5, abs=1e-9
            )
    for name in ("welfare", "revenue", "turnover", "fairness", "welfare_lost", "episodes", "rounds"):
        assert getattr(inside, name) == pytest.approx(getattr(outside, name), rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("task", TASKS)
def test_every_view_agrees_with_evaluate(task):
    policy, market = clumsy(task), load_market(task)
    one, two = (evaluate(task, policy, count, SEED, rounds=ROUNDS) for count in (1, 2))
    assert one.regret > 0.01
    for role, own in market.roles.items():
        options = {"scenario": task, "others": policy, "agent": len(own.agents) - 1, "rounds": ROUNDS}
        for outside, env in [
            (one, gymnasium.make(seat_id(task, role), metrics=True, **options)),
            (two, gymnasium.make_vec(seat_id(task, role), 2, metrics=True, **options)),
        ]:
            observations, regret = env.reset(seed=SEED)[0], 0.0
            for _ in range(ROUNDS):
                observations, *_, info = env.step(policy[role](observations))
                regret += np.sum(info["regret"])
            inside = score_episodes(env)
            assert inside.scored == own.agents[-1:]
            assert inside.regret == pytest.approx(regret / (inside.turnover * ROUNDS * inside.episodes))
            assert_agree(inside, outside, inside.scored)
    followers = [agent for role in market.stages[-1] for agent in market.roles[role].agents]
    for view in ("parallel", "aec"):
        env = make(view, task, ROUNDS, metrics=True)
        env.reset(seed=SEED)
        act = make_policy(policy, env)
        while env.agents:
            env.step(act(None))
        inside = score_episodes(env)
        assert inside.scored == env.possible_agents
        assert_agree(inside, one, followers)
        assert_agree(inside, one, env.possible_agents, ("payoff", "reference_payoff"))
        assert any("shortfall" in note for note in inside.notes) == (len(market.stages) > 1)


@pytest.mark.parametrize("market", ["kelly", "stackelberg", "trilevel", "exchange"])
def test_a_leader_whose_followers_the_caller_plays_has_its_shortfall(market):
    task = f"{market}/varied"
    env, ideal = (make("parallel", task, 1, metrics=metrics) for metrics in (True, False))
    payoffs = []
    for each, policy in ((env, clumsy(task)), (ideal, "reference")):
        each.reset(seed=SEED)
        act = make_policy(policy, each)
        each.step(act(None))
        payoffs.append(each.step(act(None))[1][each.possible_agents[0]])
    scores = score_episodes(env)
    leader = scores.agents[env.possible_agents[0]]
    assert leader["regret"] * scores.turnover == pytest.approx(max(payoffs[1] - payoffs[0], 0.0))
    assert leader["nash_conv"] == 0.0


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: wrappers.RescaleAction(env, 0.0, 1.0),
        lambda env: wrappers.FrameStackObservation(wrappers.NormalizeObservation(env), 3),
        lambda env: wrappers.NormalizeReward(wrappers.DiscretizeAction(env, 5, multidiscrete=True)),
        lambda env: wrappers.StickyAction(env, 0.5),
    ],
)
def test_whatever_wraps_a_seat_its_score_is_what_real_deviations_gain(wrap):
    env = wrap(make("seat", "kelly/varied", 2, metrics=True))
    plain = make("seat", "kelly/varied", 2).unwrapped
    env.reset(seed=SEED), plain.reset(seed=SEED), env.action_space.seed(0)
    gain = 0.0
    for _ in range(2):
        env.step(env.action_space.sample())
        bid = env.unwrapped.batch.cleared["mvno.moves"][0, 0]
        best = max(copy.deepcopy(plain).step(action)[1] for action in np.linspace(-1, 1, 101))
        gain += best - plain.step(plain.batch.market.roles["mvno"].to_actions(bid))[1]
    scores = score_episodes(env)
    assert scores.regret * scores.turnover * 2 == pytest.approx(gain, rel=0.01)


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_gymnasiums_vector_envs_pool_their_episodes(mode):
    extra = {"context": "spawn"} if mode == "async" else {}
    env = gymnasium.make_vec(seat_id("kelly"), 2, mode, extra, scenario="varied", rounds=2, metrics=True)
    env = wrappers.vector.RecordEpisodeStatistics(env)
    env.reset(seed=0)
    finish("vector", env)
    returns = finish("vector", env)[-1][4]["episode"]["r"]
    whole, latest = score_episodes(env), score_episodes(env, last=2)
    env.close()
    assert (whole.episodes, latest.episodes) == (4, 2)
    assert latest.agents["mvno_0"]["payoff"] == pytest.approx(returns.mean() / 2)


def test_only_the_latest_episodes_are_kept_and_the_result_says_so(monkeypatch):
    monkeypatch.setattr(wnv_env.guards.limits, "MAX_SCORED_EPISODES", 3)
    env, payoffs = make("seat", "kelly/varied", 1, metrics=True), []
    for seed in range(9):
        env.reset(seed=seed)
        payoffs.append(env.step(0.0)[1])
    scores = score_episodes(env)
    assert scores.agents["mvno_0"]["payoff"] == pytest.approx(np.mean(payoffs[-3:]))
    assert scores.notes == ["Only the latest 3 episodes are kept."]


def test_what_cannot_be_scored_is_explained():
    cut = wrappers.TimeLimit(make("seat", "kelly", metrics=True), 1)
    cut.reset(), cut.step(0.0), cut.reset()
    seats = [make("seat", "kelly", metrics=True, agent=agent) for agent in range(2)]
    for seat in seats:
        seat.reset(), finish("seat", seat)
    for env, message in [
        (gymnasium.make("Pendulum-v1"), "no environment of wnv_env"),
        (make("parallel", "kelly"), "`metrics=True`"),
        (make("parallel", "kelly", metrics=True), "No episode has finished"),
        (cut, "1 were reset before their last round"),
        (seats, "differ in their scenario or their seat"),
    ]:
        with pytest.raises(InputError, match=message):
            score_episodes(env)


@pytest.mark.parametrize("task", TASKS)
def test_a_trace_adds_up_to_evaluate(task):
    policy = clumsy(task)
    scores, tables = (call(task, policy, 2, SEED, rounds=3) for call in (evaluate, trace))
    rounds, agents, users = (tables[name] for name in ("rounds", "agents", "users"))
    assert [list(table)[:3] for table in (agents, users)] == [
        ["episode", "round", key] for key in ("agent", "user")
    ]
    assert list(zip(rounds["episode"], rounds["round"], strict=True)) == list(np.ndindex(2, 3))
    for table in tables.values():
        assert len({values.shape for values in table.values()}) == 1
    for name, figures in scores.agents.items():
        assert agents["payoff"][agents["agent"] == name].mean() == pytest.approx(figures["payoff"])
    assert rounds["welfare"].mean() == pytest.approx(scores.welfare)
    assert agents["payment"].sum() == pytest.approx(6 * scores.revenue)


@every_market
def test_a_traces_first_round_is_that_of_solve(market):
    from wnv_baselines import solve

    task = f"{market}/varied"
    outcome, tables = solve(task, seed=SEED).to_dict(), trace(task, episodes=1, seed=SEED)
    operator = outcome["operators"][1]
    own = {
        name: {
            key: values[(table["round"] == 0) & (table["agent"] == "mvno_1")] for key, values in table.items()
        }
        for name, table in tables.items()
        if name != "rounds"
    }
    for key in operator.keys() & own["agents"].keys():
        assert own["agents"][key] == pytest.approx([operator[key]], rel=2e-3, abs=1e-6), key
    for key in operator["users"][0]:
        listed = sorted(user[key] for user in operator["users"])
        assert sorted(own["users"][key]) == pytest.approx(listed, rel=2e-3, abs=1e-4 * max(np.abs(listed))), (
            key
        )


def test_a_user_keeps_its_id_as_others_come_and_go():
    users = trace("kelly/dynamic", episodes=1, seed=SEED, rounds=12, **{"dynamics.churn": 0.5})["users"]
    batch = wnv_env.batch_env("kelly/dynamic", rounds=12, **{"dynamics.churn": 0.5})
    batch.reset(SEED)
    act, active = make_policy("reference", batch), []
    while not batch.truncated:
        active += [np.flatnonzero(batch.state["users"][0]).tolist()] * (batch.stage == 0)
        batch.step(act(None))
    assert [users["user"][users["round"] == index].tolist() for index in range(12)] == active
    assert len(set(map(tuple, active))) > 3
