"""The course of an episode."""

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from numpy.testing import assert_allclose, assert_array_equal

from driving import ROUNDS, every_market, finish, make, same
from wnv_env import InputError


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


@pytest.mark.parametrize("market", ["queues", "kelly"])
def test_only_a_horizon_in_the_rules_terminates(market):
    aec, seat = make("aec", market), make("seat", market)
    aec.reset(seed=0), seat.reset(seed=0)
    for shown in (*finish("aec", aec), *finish("seat", seat)):
        assert shown[2] == (shown[3] and market == "queues")
    assert shown[3]


@every_market
def test_the_vector_env_resets_in_the_next_step(market):
    env, twin = (make("vector", f"{market}/varied") for _ in range(2))
    assert env.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
    for each in (env, twin):
        infos = each.reset(seed=0)[1]
        history = finish("vector", each)
    assert [shown[3].tolist() for shown in history] == [[False, False], [False, False], [True, True]]
    assert [shown[2].tolist() for shown in history] == [[False] * 2, [False] * 2, [market == "queues"] * 2]
    assert all(shown[4].keys() == infos.keys() for shown in history)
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
