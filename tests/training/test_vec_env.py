"""Our SB3 `VecEnv`, and our environments under SB3's and SuperSuit's."""

import gymnasium
import numpy as np
import pytest
from stable_baselines3.common import env_util
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import SubprocVecEnv, VecMonitor, VecNormalize

import wnv_env
from driving import every_market
from wnv_baselines import evaluate, make_policy, score_episodes
from wnv_env import InputError
from wnv_training import make_vec_env


def episode(env, act=None):
    """Play to the first end of an episode, and return each step's results."""
    history = []
    env.reset()
    while not history or not history[-1][2].all():
        history.append(env.step(act(None) if act else np.zeros((env.num_envs, *env.action_space.shape))))
    return history


@every_market
def test_it_scores_a_whole_role_as_evaluate_does(market):
    inner = make_vec_env(f"{market}/varied", num_markets=3, rounds=4, metrics=True)
    env = VecNormalize(VecMonitor(inner, info_keywords=("regret", "share")))
    env.seed(2)
    history = episode(env, make_policy("constant", inner))
    inside, outside = score_episodes(env), evaluate(f"{market}/varied", {"mvno": "constant"}, 3, 2, rounds=4)
    assert inside.settled_regret == pytest.approx(outside.roles["mvno"]["settled_regret"])
    regret = sum(info["regret"] for *_, infos in history for info in infos)
    assert regret == pytest.approx(inside.regret * inside.turnover * 12)
    assert history[-1][3][0]["episode"]["share"] == history[-1][3][0]["share"]


def test_it_takes_bins_and_gives_regret_as_reward():
    env = make_vec_env("kelly/varied", num_markets=2, rounds=2, metrics=True, reward="regret", bins=5)
    assert env.action_space == gymnasium.spaces.Discrete(5)
    _, rewards, _, infos = episode(env)[-1]
    assert rewards == pytest.approx([-info["regret"] / info["turnover"] for info in infos])


def test_its_settings_take_effect_or_are_refused():
    env = make_vec_env("kelly", num_markets=2)
    env.set_attr("rounds", 3)
    assert len(episode(env)) == 3
    assert env.get_attr("rounds", [0, 5]) == [3, 3]
    with pytest.raises(InputError, match=r"`indices`.*Gymnasium id"):
        env.set_attr("rounds", 2, indices=[0])
    with pytest.raises(InputError, match="`indices`"):
        env.env_method("reset", indices=1)
    with pytest.raises(InputError, match="pass it to make_vec_env"):
        env.set_attr("bandwidth_hz", 5e6)
    with pytest.warns(UserWarning, match="'rounds' has no effect"):
        env.set_options({"rounds": 5})
    assert len(episode(env)) == 3


def test_it_renders():
    env = make_vec_env("kelly", num_markets=2, render_mode="ansi")
    env.reset()
    frames = env.env_method("render", indices=[0, 4])
    assert env.render() == "\n\n".join(frames)
    env.set_attr("render_mode", "rgb_array")
    assert len(env.get_images()) == 2
    assert np.array_equal(env.render(), env.get_images()[0])


def test_a_video_of_a_large_batch_shows_one_market():
    env, one = (make_vec_env("kelly", "inp", count, render_mode="rgb_array") for count in (512, 1))
    episode(env), one.reset()
    assert VecNormalize(env).render().shape == one.render().shape
    with pytest.raises(InputError, match="at most 256"):
        env.get_images()


def test_sb3s_own_render_mode_solves_nothing_until_a_frame_is_asked_for():
    env = env_util.make_vec_env("wnv/KellyMvnoDynamic-v0", seed=0)
    renderer, asked = env.envs[0].unwrapped.renderer, []
    assert renderer.mode == "rgb_array"
    solve = renderer.equilibrium
    renderer.equilibrium = lambda state: asked.append(state) or solve(state)
    env.reset()
    for _ in range(3):
        env.step(np.zeros((1, 1)))
    assert not asked
    assert np.isfinite(renderer.scene().curves[0].equilibrium).sum() == len(asked) == 3


@every_market
def test_sb3_bootstraps_past_a_time_limit_but_not_past_the_end_of_the_game(market):
    ours = make_vec_env(f"{market}/varied", num_markets=1, rounds=2)
    theirs = env_util.make_vec_env(f"wnv/{market.title()}MvnoVaried-v0", env_kwargs={"rounds": 2})
    for env in (ours, theirs):
        assert {info["TimeLimit.truncated"] for info in episode(env)[-1][3]} == {market != "queues"}


def test_it_tells_sb3_each_episodes_return_as_a_monitor_does():
    ours, theirs = (make_vec_env("kelly/varied", num_markets=2, rounds=3) for _ in range(2))
    ours.seed(0), theirs.seed(0)
    theirs = VecMonitor(theirs)
    for _ in range(2):
        for own, other in zip(episode(ours)[-1][3], episode(theirs)[-1][3], strict=True):
            assert own["episode"] == pytest.approx({key: other["episode"][key] for key in "rl"}, rel=1e-5)


def test_sb3s_monitor_logs_metrics_and_its_workers_are_scored():
    def monitored():
        env = gymnasium.make("wnv_env:wnv/KellyMvno-v0", rounds=2, metrics=True)
        return Monitor(env, info_keywords=("regret", "rate_bps"))

    env = SubprocVecEnv([monitored], start_method="spawn")
    local = env_util.make_vec_env(monitored, seed=0)
    env.seed(0)
    assert episode(env)[-1][3][0]["episode"]["rate_bps"] > 0.0
    episode(local)
    assert score_episodes(env) == score_episodes(local)
    env.close()


@pytest.mark.extra("dev")
def test_supersuits_unseeded_copies_play_different_episodes():
    import supersuit

    env = supersuit.frame_stack_v1(wnv_env.parallel_env("kelly/varied", pad=True, rounds=2, metrics=True), 2)
    env = supersuit.pettingzoo_env_to_vec_env_v1(env)
    env = supersuit.concat_vec_envs_v1(env, 8, base_class="stable_baselines3")
    assert len(set(episode(env)[-1][1][::5])) == 8
    assert score_episodes(env).episodes == 8


def test_set_attr_takes_effect_or_names_the_way():
    env = make_vec_env("kelly/classic", num_markets=1)
    env.set_attr("max_episode_steps", 3)
    assert env.get_attr("rounds", 0) == [3]
    for name in ("num_markets", "threads", "users"):
        with pytest.raises(InputError, match="to make_vec_env"):
            env.set_attr(name, 2)


def test_supersuit_skips_frames_repeatably_and_leaves_the_episode_alone():
    supersuit = pytest.importorskip("supersuit")

    def play(wrap):
        env = wrap(wnv_env.parallel_env("kelly/dynamic", fixed_penalties=True, metrics=True))
        env.reset(seed=1)
        rounds = []
        while env.agents:
            rounds.append(env.step(dict.fromkeys(env.agents, 0.0))[4]["mvno_0"]["round"])
        return rounds, score_episodes(env).regret

    first, second = (play(lambda env: supersuit.frame_skip_v0(env, (1, 4))) for _ in range(2))
    assert first == second
    assert len(first[0]) < 32
    assert first[1] == play(lambda env: env)[1]
