"""A setting takes effect, or gets a message that names the way that works."""

import copy
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import wnv_baselines
import wnv_env
from driving import every_view, finish, make, same, step
from wnv_env import InputError
from wnv_env.guards import limits
from wnv_env.scenario import memory

ID = "wnv/KellyMvno-v0"
VIEWS = ["parallel", "aec", "seat", "vector"]


@pytest.mark.parametrize("name", ["rounds", "max_cycles", "bandwidth_hz", "operators.users", "scenario"])
@pytest.mark.parametrize("view", VIEWS)
def test_a_reset_option_that_names_a_setting_gets_a_warning(view, name):
    with pytest.warns(UserWarning, match=f"{name}.*has no effect.*when you make"):
        make(view, "kelly").reset(options={name: 3})


@pytest.mark.parametrize("view", VIEWS)
def test_rounds_and_render_mode_can_be_set_later(view):
    env = make(view, "kelly/classic")
    env.unwrapped.rounds, env.unwrapped.render_mode = 2, "ansi"
    env.reset(seed=0)
    finish(view, env)
    assert env.unwrapped.batch.round == 2
    assert "mvno_0" in str(env.render())


@pytest.mark.parametrize("limit", [5, 100])
def test_max_episode_steps_sets_the_rounds(limit):
    envs = [("seat", gymnasium.make(ID, max_episode_steps=limit))]
    envs.append(("seat", gymnasium.make(envs[0][1].spec)))
    for mode in ("sync", "vector_entry_point"):
        envs.append(("vector", gymnasium.make_vec(ID, 2, mode, max_episode_steps=limit)))
    for view, env in envs:
        env.reset(seed=0)
        assert len(finish(view, env)) == limit


def test_two_lengths_that_differ_get_a_warning():
    with pytest.warns(UserWarning, match="episodes have 3 rounds"):
        assert gymnasium.make(ID, max_episode_steps=100, rounds=3).unwrapped.rounds == 3


def test_the_native_vector_env_points_to_sync_for_what_it_lacks():
    env = gymnasium.make_vec(ID, 2, autoreset_mode=AutoresetMode.NEXT_STEP)
    env.reset(options={"reset_mask": np.array([True, True])})
    for name, call in {
        "reset_mask": lambda: env.reset(options={"reset_mask": np.array([True, False])}),
        "list of seeds": lambda: env.reset(seed=[1, 2]),
        "autoreset_mode": lambda: gymnasium.make_vec(ID, 2, autoreset_mode=AutoresetMode.SAME_STEP),
    }.items():
        with pytest.raises(InputError, match=f'{name}.*vectorization_mode="sync"'):
            call()


def test_a_policy_for_the_callers_own_seat_gets_a_warning():
    with pytest.warns(UserWarning, match="mvno_1, which has no effect"):
        gymnasium.make(ID, agent=1, others={"mvno_1": "random"})


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("resets", [0, 1])
@every_view
def test_unseeded_copies_differ_and_seeded_ones_repeat(view, resets, clone):
    def next_episodes(env):
        copies = [env, clone(env), clone(env)]
        for each in copies:
            each.reset()
        return {
            getattr(getattr(each, "unwrapped", each), "batch", each).state["snr"].tobytes() for each in copies
        }

    env = make(view, "kelly/varied")
    for _ in range(resets):
        env.reset()
    assert len(next_episodes(env)) == 3
    env.reset(seed=0)
    assert len(next_episodes(env)) == 1


@every_view
def test_an_unseeded_copy_finishes_its_episode_alike(view):
    env = make(view, "kelly/dynamic")
    env.reset()
    step(view, env, np.random.default_rng(0))
    twin = copy.deepcopy(env)
    assert same(finish(view, env), finish(view, twin))


def test_work_that_would_not_fit_in_memory_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 6 * 10**9)
    huge = {"operators.users": 100_000}
    for call in (
        lambda: wnv_baselines.evaluate("kelly/dynamic", **huge),
        lambda: wnv_baselines.evaluate("kelly/dynamic", episodes=62, **huge),
        lambda: wnv_env.batch_env("kelly/dynamic", 100, **huge),
    ):
        with pytest.raises(InputError, match=r"many users.*only 6\.0 GB is free. Use fewer users, or set `"):
            call()


@pytest.mark.parametrize("task", [task for task in wnv_env.list_tasks() if not task.endswith("paper")])
def test_playing_takes_no_more_memory_than_is_stated(task):
    import tracemalloc

    scenario = wnv_env.load_scenario(task, rounds=3)
    each = limits.BYTES_PER_MOVING_CELL if scenario.dynamics else limits.BYTES_PER_CELL
    copies = 20_000 // scenario.cells()
    for is_measured in (False, True):  # the first pass compiles
        batch = wnv_env.batch_env(scenario, copies)
        tracemalloc.start() if is_measured else None
        batch.reset(seed=0)
        while not step("batch", batch, np.random.default_rng(0))[1]:
            pass
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < copies * scenario.cells() * each, peak / copies / scenario.cells()


def test_plain_use_warns_of_nothing():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for view in VIEWS:
            env = make(view, "kelly/varied", metrics=True, reward="regret")
            env.reset(seed=0, options={"options": 1})
            finish(view, env)
            assert wnv_baselines.score_episodes(env).regret > 0.0


@pytest.mark.parametrize(
    ("name", "mend"),
    [
        ("seed", r"reset\(seed="),
        ("users", "operators.users"),
        ("churn", "dynamics.churn"),
        ("render_mode", "make"),
    ],
)
def test_other_reset_options_that_look_like_settings_get_their_own_mend(name, mend):
    with pytest.warns(UserWarning, match=f"has no effect.*{mend}"):
        make("seat", "kelly").reset(options={name: 3})


@pytest.mark.parametrize(
    ("name", "mend"),
    [("seed", r"reset\(seed="), ("max_episode_steps", "`rounds`"), ("others", "Gymnasium seat")],
)
def test_an_argument_of_another_call_is_sent_there(name, mend):
    with pytest.raises(InputError, match=mend):
        wnv_env.parallel_env("kelly", **{name: 3})


def test_a_policy_for_a_role_that_you_play_alone_gets_a_warning():
    with pytest.warns(UserWarning, match="policy for inp, which has no effect"):
        gymnasium.make("wnv/KellyInp-v0", others={"inp": "random"})
    with warnings.catch_warnings(action="error"):
        gymnasium.make("wnv/KellyInp-v0", others={"inp": "random", "mvno": "random"})
