"""Regret in hindsight as every view reports it, against `evaluate` and `trace`."""

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose

import wnv_env
from driving import finish, make
from wnv_baselines import ScoreWarning, evaluate, score_episodes, trace
from wnv_baselines.markets.queues.baselines import QueuesBaselines
from wnv_training import make_vec_env

TASK, ROUNDS, SEED = "queues/budget", 12, 3
ROLE = wnv_env.load_market(TASK).roles["mvno"]
OPTIONS = {"rounds": ROUNDS, "metrics": True, "reward": "regret"}


def policy(seen):
    return np.minimum(0.2 * ROLE.read(seen, "log_queued") - 1.0, 1.0)[..., None].astype(np.float32)


def play_parallel():
    env, steps = wnv_env.parallel_env(TASK, **OPTIONS), []
    seen, _ = env.reset(seed=SEED)
    while env.agents:
        seen, rewards, _, _, infos = env.step({agent: policy(own) for agent, own in seen.items()})
        steps.append((rewards["mvno_1"], infos["mvno_1"]["regret"]))
    return env, steps


def play_aec():
    env, steps = wnv_env.env(TASK, **OPTIONS), []
    env.reset(seed=SEED)
    for agent in env.agent_iter():
        seen, reward, _, is_over, info = env.last()
        steps += [(reward, info["regret"])] * (agent == "mvno_1")
        env.step(None if is_over else policy(seen))
    return env, steps[1:]


def play_seat():
    env, steps = gymnasium.make("wnv/QueuesMvno-v0", scenario=TASK, agent=1, **OPTIONS), []
    seen, _ = env.reset(seed=SEED)
    for _ in range(ROUNDS):
        seen, reward, _, _, info = env.step(policy(seen))
        steps.append((reward, info["regret"]))
    return env, steps


def play_vector():
    env, steps = gymnasium.make_vec("wnv/QueuesMvno-v0", 3, scenario=TASK, agent=1, **OPTIONS), []
    seen, _ = env.reset(seed=SEED)
    for _ in range(ROUNDS):
        seen, rewards, _, _, infos = env.step(policy(seen))
        steps.append((rewards[0], infos["regret"][0]))
    return env, steps


def play_sb3():
    env, steps = make_vec_env(TASK, "mvno", 3, **OPTIONS), []
    env.seed(SEED)
    seen = env.reset()
    for _ in range(ROUNDS):
        seen, rewards, _, infos = env.step(policy(seen))
        steps.append((rewards[1], infos[1]["regret"]))
    return env, steps


@pytest.mark.parametrize(
    ("play", "who", "episodes"),
    [
        (play_parallel, "mvno", 1),
        (play_aec, "mvno", 1),
        (play_seat, "mvno_1", 1),
        (play_vector, "mvno_1", 3),
        (play_sb3, "mvno", 3),
    ],
)
def test_a_view_scores_and_rewards_as_evaluate_and_trace_do(play, who, episodes):
    env, steps = play()
    rewards, regrets = np.array(steps).T
    arguments = {"episodes": episodes, "seed": SEED, "rounds": ROUNDS}
    scores, expected = score_episodes(env), evaluate(TASK, {who: policy}, **arguments)
    assert scores.regret > 0.01
    for name in ("regret", "settled_regret", "nash_conv", "delivered_in_time", "mean_delay_rounds"):
        assert scores.agents["mvno_1"][name] == pytest.approx(expected.agents["mvno_1"][name])
    assert scores.regret == pytest.approx(sum(expected.agents[agent]["regret"] for agent in scores.scored))

    played, reference = (trace(TASK, own, **arguments)["agents"] for own in ({who: policy}, "reference"))
    gaps = (played["payoff"] - reference["payoff"]).reshape(episodes, ROUNDS, 4)[0, :, 1]
    turnover = reference["bid"][reference["episode"] == 0].sum()
    assert_allclose(rewards, gaps / (turnover / ROUNDS), 1e-5, 1e-7)
    assert not regrets[:-1].any() and regrets[-1] > 0.0
    if who == "mvno_1":  # against the reference's rivals, the best response is the reference's own
        assert regrets[-1] == pytest.approx(-gaps.sum(), abs=1e-4)
    elif episodes == 1:
        assert regrets[-1] / turnover == pytest.approx(expected.agents["mvno_1"]["regret"])


def test_an_abandoned_episode_and_a_new_length_leave_no_mark_on_the_next():
    env, fresh = make("parallel", TASK, 20, metrics=True), make("parallel", TASK, ROUNDS, metrics=True)
    seen, _ = env.reset(seed=0)
    env.step({agent: policy(own) for agent, own in seen.items()})
    with pytest.warns(UserWarning, match="only from the next reset"):
        env.max_cycles = ROUNDS
    for own in (env, fresh):
        own.reset(seed=SEED)
        finish("parallel", own)
    assert score_episodes(env).agents == score_episodes(fresh).agents


def test_a_new_length_in_mid_episode_leaves_that_episode_whole():
    env, plain = (make("parallel", TASK, ROUNDS, metrics=True) for _ in range(2))
    for own in (env, plain):
        own.reset(seed=SEED)
    with pytest.warns(UserWarning, match="only from the next reset"):
        env.max_cycles = 5
    assert len(finish("parallel", env)) == len(finish("parallel", plain))
    assert score_episodes(env).agents == score_episodes(plain).agents


def test_an_environment_says_when_the_reference_did_not_converge(monkeypatch):
    monkeypatch.setattr(QueuesBaselines, "max_sweeps", 2)
    with pytest.warns(ScoreWarning, match="did not converge"):
        assert "did not converge" in score_episodes(play_seat()[0]).notes[0]
