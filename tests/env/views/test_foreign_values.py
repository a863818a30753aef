"""Values as Hydra, pandas and NumPy pass them mean what Python's own do, and specs fit in JSON."""

from collections import deque
from pathlib import Path
from types import MappingProxyType

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from omegaconf import OmegaConf

import wnv_baselines
import wnv_env
from wnv_env import InputError, load_scenario, read_series
from wnv_env.scenario import Dynamics

SEAT = "wnv/KellyMvno-v0"
KEYS = {
    "rounds": 3,
    "operators": [{"users": [2, 5]}, {"gain_db": [-110.0, -120.5]}],
    "dynamics": {"speed_m_per_s": [1, 3]},
    "measured": {"load": {"values": [4, 255, 8, 6], "missing": [255], "rows": [0.5, 1.0]}},
}


class Column:
    """Like a pandas Series, this is no `Sequence`, and converts to an array."""

    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return np.array(self.values, dtype)


SEQUENCES = pytest.mark.parametrize("kind", [tuple, deque, np.array, Column, OmegaConf.create])


def first_steps(env):
    env.action_space.seed(0)
    return [env.reset(seed=1)[0].tolist(), env.step(env.action_space.sample())[0].tolist()]


def test_a_hydra_configuration_serves_as_overrides_and_as_a_task():
    expected = load_scenario("kelly", **KEYS)
    assert load_scenario("kelly", **OmegaConf.create(KEYS)) == expected
    config = OmegaConf.create({"base": "kelly", "description": expected.description} | KEYS)
    assert load_scenario(config) == expected
    assert load_scenario(MappingProxyType(expected.model_dump())) == expected


@SEQUENCES
def test_any_sequence_serves_as_a_list(kind, tmp_path):
    keys = {"operators.users": kind([2, 5]), "measured.snr": {"values": kind([9.5, 12.0])}}
    scenario = load_scenario("kelly", **keys)
    assert (scenario.operators[0].users, scenario.measured.snr.values) == ([2, 5], [9.5, 12.0])
    assert gymnasium.make(SEAT, bins=kind([7])).action_space.n == 7
    (tmp_path / "log.csv").write_text("1\n255\n3\n4\n")
    assert read_series(tmp_path / "log.csv", 1.0, missing=kind([255]), rows=kind([0.5, 1])).tolist() == [3, 4]


@pytest.mark.parametrize("kind", [float, np.float32, np.int16])
def test_any_whole_number_serves_as_a_count(kind):
    counts = {"rounds": 2, "num_operators": 3, "operators.2.users": 6}
    scenario = load_scenario("kelly", **{key: kind(count) for key, count in counts.items()})
    assert scenario.model_dump_json() == load_scenario("kelly", **counts).model_dump_json()
    assert load_scenario("kelly", **{"operators.users": [kind(2), kind(4)]}).operators[0].users == [2, 4]
    envs = gymnasium.make_vec(SEAT, kind(2), agent=kind(1), bins=kind(5), max_episode_steps=kind(3))
    expected = gymnasium.make_vec(SEAT, 2, agent=1, bins=5, max_episode_steps=3)
    assert envs.reset(seed=kind(4))[0].tolist() == expected.reset(seed=4)[0].tolist()
    scores = wnv_baselines.evaluate("kelly/classic", "random", kind(2), kind(1), rounds=kind(2))
    assert scores.to_dict() == wnv_baselines.evaluate("kelly/classic", "random", 2, 1, rounds=2).to_dict()


@pytest.mark.parametrize("count", [2.5, True, "2", np.nan, np.inf, 1e30, np.array([2, 3])])
def test_what_is_no_whole_number_is_refused(count):
    with pytest.raises(InputError, match="rounds"):
        load_scenario("kelly", rounds=count)
    with pytest.raises(InputError, match="`num_envs` must be a whole number"):
        wnv_env.batch_env("kelly", count)


@pytest.mark.parametrize("options", [{"others": None}, {"others": {"mvno_1": None}}, {"threads": 1}])
def test_a_default_may_be_spelt_out(options):
    assert first_steps(gymnasium.make(SEAT, **options)) == first_steps(gymnasium.make(SEAT))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threads": 2}, "threads: .*vector environments"),
        ({"num_envs": 2}, "num_envs: .*make_vec"),
        ({"metrics": np.array([True, False])}, "`metrics` must be True or False"),
        ({"metrics": np.array([True])}, "`metrics` must be True or False"),
    ],
)
def test_options_that_cannot_hold_are_named(options, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(SEAT, **options)
    with pytest.raises(InputError, match=message):
        wnv_env.parallel_env("kelly", **options)


@pytest.mark.parametrize(
    "options",
    [
        lambda: {"scenario": load_scenario("kelly", **KEYS), "agent": np.int64(1)},
        lambda: {"scenario": Path(wnv_env.__file__).parent / "markets/kelly/scenarios/classic.toml"},
        lambda: {
            "scenario": load_scenario("kelly", dynamics={"churn": 0.9}),
            "dynamics": Dynamics(round_s=2),
        },
        lambda: {**OmegaConf.create(KEYS | {"others": {"mvno_1": "heuristic"}}), "bins": np.array([5])},
    ],
    ids=["scenario", "path", "table", "configuration"],
)
def test_a_spec_makes_the_same_environment_after_a_trip_through_json(options):
    env = gymnasium.make(SEAT, **options())
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.batch.market.scenario == env.unwrapped.batch.market.scenario
    assert first_steps(again) == first_steps(env)
    assert EnvSpec.from_json(gymnasium.make_vec(SEAT, 2, **options()).spec.to_json()).kwargs["num_envs"] == 2


def test_a_spec_names_the_option_that_json_cannot_hold():
    env = gymnasium.make(SEAT, others={"mvno_1": lambda observations: observations[:, :1]})
    with pytest.raises(TypeError, match=r"the option `others\.mvno_1`"):
        env.spec.to_json()
    assert first_steps(gymnasium.make(env.spec)) == first_steps(env)
