"""Every task and every id passes the checks that PettingZoo, Gymnasium, SB3 and TorchRL ship."""

import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import (
    api_test,
    max_cycles_test,
    parallel_api_test,
    parallel_seed_test,
    seed_test,
    state_test,
)
from pettingzoo.utils import aec_to_parallel, parallel_to_aec
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import wnv_baselines
import wnv_env
from wnv_env.tasks import load_market, registry

TASKS = wnv_env.list_tasks()
MARKETS = {task: load_market(task) for task in TASKS}
SEATS = [(task, role) for task, market in MARKETS.items() for role in market.roles]
ONE_STAGE = [task for task, market in MARKETS.items() if len(market.stages) == 1]

# The checkers report most faults as warnings. Roles that differ and take turns explain those ignored.
pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning",
    "ignore:Agents have different (observation|action) space sizes",
    "ignore:Observations are different shapes",
    "ignore:Observation numpy array is all zeros",
    "ignore:PettingZoo in TorchRL is tested using",  # a notice about versions
)


@pytest.mark.parametrize("pad", [False, True], ids=["plain", "padded"])
@pytest.mark.parametrize("task", TASKS)
def test_pettingzoo_api(task, pad):
    api_test(wnv_env.env(task, pad=pad, rounds=3), num_cycles=5)
    parallel_api_test(wnv_env.parallel_env(task, pad=pad), num_cycles=5)


@pytest.mark.parametrize("task", TASKS)
def test_pettingzoo_seeds(task):
    seed_test(partial(wnv_env.env, task, rounds=3))
    parallel_seed_test(partial(wnv_env.parallel_env, task, rounds=3))


@pytest.mark.parametrize("task", TASKS)
def test_pettingzoo_state(task):
    state_test(wnv_env.env(task, rounds=3), wnv_env.parallel_env(task))


@pytest.mark.parametrize("task", ONE_STAGE)
def test_pettingzoo_max_cycles(task):
    """This check expects one Parallel step for each cycle, which holds where a round has one stage."""
    max_cycles_test(
        SimpleNamespace(env=partial(wnv_env.env, task), parallel_env=partial(wnv_env.parallel_env, task))
    )


@pytest.mark.parametrize("task", TASKS)
def test_pettingzoo_converts_parallel_to_aec(task):
    api_test(parallel_to_aec(wnv_env.parallel_env(task, rounds=3)), num_cycles=8)


@pytest.mark.parametrize("task", TASKS)
def test_pettingzoo_converts_aec_to_parallel_only_where_all_move_at_once(task):
    if task in ONE_STAGE:
        parallel = aec_to_parallel(wnv_env.env(task))
        parallel.reset(seed=0)
        actions = {agent: parallel.action_space(agent).sample() for agent in parallel.agents}
        native = wnv_env.parallel_env(task)
        native.reset(seed=0)
        assert dict(parallel.step(actions)[1]) == native.step(actions)[1]
    else:  # followers would have to move without seeing their leader's move
        with pytest.raises(AssertionError, match="is_parallelizable"):
            aec_to_parallel(wnv_env.env(task))


@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="PettingZoo has a registry from 1.27")
@pytest.mark.parametrize("market", registry.market_names())
def test_pettingzoo_ids(market):
    name = f"wnv/{market.title()}-v0"
    api_test(pettingzoo.make("aec", name, rounds=2), num_cycles=3)
    parallel = pettingzoo.make("parallel", name, task=f"{market}/varied", max_cycles=5)
    assert parallel.max_cycles == 5
    assert parallel.batch.market.scenario == wnv_env.load_scenario(f"{market}/varied", rounds=5)
    parallel_api_test(parallel, num_cycles=3)


def test_every_role_of_every_preset_has_a_gymnasium_id_that_opens_without_arguments():
    ids = {f"wnv/{MARKETS[task].name.title()}{role.title()}-v0": role for task, role in SEATS}
    for task, role in SEATS:
        ids[name := f"wnv/{task.title().replace('/', role.title())}-v0"] = role
        assert gymnasium.make(name).unwrapped.batch.market.scenario == MARKETS[task].scenario
    assert set(ids) == {name for name in gymnasium.registry if name.startswith("wnv/")}
    for name, role in ids.items():
        env = gymnasium.make(name)  # with Gymnasium's passive checker
        env.reset(seed=0)
        assert env.step(env.action_space.sample())[0] in env.observation_space
        assert env.unwrapped.seats.role == role


@pytest.mark.parametrize(("task", "role"), SEATS)
def test_gymnasium_and_sb3_check_env(task, role):
    make = partial(gymnasium.make, registry.gymnasium_id(MARKETS[task].name, role), scenario=task, rounds=3)
    check_env(make().unwrapped, skip_render_check=True)
    sb3_check_env(make())


@pytest.mark.extra("dev")
@pytest.mark.parametrize("task", TASKS)
def test_torchrl_specs(task):
    from torchrl.envs import PettingZooWrapper, check_env_specs

    env = PettingZooWrapper(wnv_env.parallel_env(task), return_state=True)
    assert env.group_map == {name: role.agents for name, role in MARKETS[task].roles.items()}
    check_env_specs(env)


def test_import_loads_no_heavy_library():
    code = "import sys, wnv_env; wnv_env.parallel_env('kelly').reset(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "wnv_env" in loaded.split()
    assert not {"torch", "matplotlib", "wnv_baselines", "wnv_training"} & set(loaded.split())


@pytest.mark.extra("compat")
def test_agilerls_workers_are_scored():
    from agilerl.vector.pz_async_vec_env import AsyncPettingZooVecEnv

    env = AsyncPettingZooVecEnv([lambda: wnv_env.parallel_env("kelly/classic", metrics=True, rounds=1)] * 2)
    try:
        env.reset(seed=0)
        rewards = env.step({agent: np.zeros((2, 1), np.float32) for agent in env.possible_agents})[1]
        scores = wnv_baselines.score_episodes(env)
    finally:
        env.close()
    assert scores.episodes == 2
    assert scores.agents["mvno_0"]["payoff"] == pytest.approx(np.mean(rewards["mvno_0"]))
