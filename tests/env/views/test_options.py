"""The options `metrics`, `reward` and `bins`, in every view."""

import copy
import itertools
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Discrete
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test

import wnv_baselines
import wnv_env
from driving import ROUNDS, every_market, finish, make, same, step
from wnv_env import InputError

VIEWS = ["parallel", "aec", "seat", "vector"]
COMMON = {"payoff", "payment", "share", "regret", "turnover", "welfare", "revenue"}


def without_infos(view, history):
    return [shown[:4] for shown in history]


@pytest.mark.parametrize("view", VIEWS)
@every_market
def test_metrics_change_nothing_but_infos(market, view):
    histories = []
    for metrics in (False, True):
        env = make(view, f"{market}/varied", metrics=metrics)
        env.reset(seed=1)
        histories.append(without_infos(view, finish(view, env)))
    assert same(*histories)


@every_market
def test_infos_are_flat_numbers_with_the_same_keys_throughout(market):
    env = make("parallel", f"{market}/varied", metrics=True)
    first = env.reset(seed=0)[1]
    for info in first.values():
        assert info.keys() >= COMMON
        assert not any(value for key, value in info.items() if key != "is_acting")
    for _, rewards, _, _, infos in finish("parallel", env):
        for agent, info in infos.items():
            assert info.keys() == first[agent].keys()
            assert all(type(value) in (bool, int, float) and np.isfinite(value) for value in info.values())
            assert info["payoff"] == rewards[agent]
            assert info["regret"] >= 0.0
        assert sum(info["payment"] for info in infos.values()) == pytest.approx(info["revenue"])
        assert sum(info["share"] for info in infos.values()) <= 1.0 + 1e-9


@every_market
def test_a_seats_metrics_are_the_figures_of_solve(market):
    env = make("seat", f"{market}/varied", metrics=True, agent=1)
    env.reset(seed=4)
    info = env.step(wnv_baselines.make_policy("reference", env)(None))[4]
    outcome = wnv_baselines.solve(f"{market}/varied", seed=4, rounds=ROUNDS).to_dict()
    figures = {key: value for key, value in (outcome | outcome["operators"][1]).items() if key in info}
    assert len(figures) > 5
    assert {key: info[key] for key in figures} == pytest.approx(figures, rel=2e-3, abs=1e-6)


@pytest.mark.parametrize("market", ["kelly", "auction", "stackelberg", "trilevel", "exchange"])
def test_the_reward_is_minus_regret_over_turnover(market):
    env = make("parallel", f"{market}/varied", metrics=True, reward="regret")
    env.reset(seed=0)
    cleared = [(shown[1], shown[4]) for shown in finish("parallel", env) if shown[4]["mvno_0"]["turnover"]]
    assert len(cleared) == ROUNDS
    for rewards, infos in cleared:
        assert rewards == pytest.approx(
            {name: -own["regret"] / own["turnover"] for name, own in infos.items()}
        )
        assert min(rewards.values()) < 0.0
    alone = make("parallel", f"{market}/varied", reward="regret")
    assert alone.reset(seed=0)[1]["mvno_0"].keys() == {"is_acting", "round"}
    assert finish("parallel", alone)[-1][1] == cleared[-1][0]


def test_an_aec_agent_reads_its_rounds_figures_at_its_next_turn():
    env = make("aec", "stackelberg/varied", metrics=True)
    env.reset(seed=0)
    history = finish("aec", env)
    assert [info["payoff"] for *_, info in history] == [reward for _, reward, *_ in history]
    assert any(reward for _, reward, *_ in history)


def test_vector_infos_have_masks_and_are_zero_in_the_step_that_resets():
    env = make("vector", "kelly/varied", metrics=True)
    keys = env.reset(seed=0)[1].keys()
    _, rewards, _, _, infos = finish("vector", env)[-1]
    assert infos.keys() == keys
    assert infos["_regret"].all()
    assert infos["payoff"].tolist() == rewards.tolist()
    assert not env.step(env.action_space.sample())[4]["payoff"].any()


@pytest.mark.parametrize(("bins", "counts"), [(3, (3, 3)), ([2, 5], (2, 5)), ({"mvno": (4, 2)}, (4, 2))])
def test_bins_are_an_even_grid_in_c_order(bins, counts):
    binned, plain = (make("seat", "kelly/power", bins=own) for own in (bins, None))
    assert binned.action_space == Discrete(counts[0] * counts[1])
    for index, point in enumerate(itertools.product(*(np.linspace(-1, 1, count) for count in counts))):
        binned.reset(seed=0), plain.reset(seed=0)
        assert same(binned.step(index), plain.step(np.float32(point)))


@pytest.mark.filterwarnings("ignore::UserWarning")  # the checkers' advice on names and bounds
@every_market
def test_the_options_combine_and_pass_the_checkers(market):
    options = {"metrics": True, "reward": "regret", "bins": 3}
    check_env(make("seat", f"{market}/varied", **options).unwrapped, skip_render_check=True)
    api_test(make("aec", f"{market}/varied", **options), num_cycles=4)
    parallel_api_test(padded := make("parallel", f"{market}/varied", pad=True, **options), num_cycles=4)
    assert len({padded.action_space(agent).n for agent in padded.possible_agents}) == 1


@pytest.mark.parametrize("view", ["parallel", "aec", "seat", "vector"])
def test_a_baseline_plays_the_nearest_point_of_a_grid(view):
    def regret(bins):
        env = make(view, "kelly/classic", bins=bins, metrics=True)
        env.reset(seed=0)
        policy = wnv_baselines.make_policy("reference", env)
        while not env.unwrapped.batch.truncated:
            env.step(policy(None))
        return wnv_baselines.score_episodes(env).regret

    assert regret(2001) < 1e-4 < regret(6)


@pytest.mark.parametrize("action", [9, -1, 0.5, np.nan, [1, 2], "up"])
def test_a_bad_index_names_the_agent_and_changes_nothing(action):
    env = make("parallel", "kelly/classic", bins=9)
    env.reset(seed=0)
    state = env.batch.state
    with pytest.raises(InputError, match=r"mvno_2.*from 0 to 8"):
        env.step(dict.fromkeys(env.agents, 0) | {"mvno_2": action})
    assert env.batch.state is state


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bins": 1}, "`bins` must be a whole number from 2"),
        ({"bins": 4.5}, "`bins` must be a whole number"),
        ({"bins": 41}, "for inp, which has 4 entries.*fewer bins"),
        ({"bins": [3]}, "inp has 4 entries.*dict by role"),
        ({"bins": {"mvon": 3}}, "Did you mean 'mvno'"),
        ({"bins": {"mvno": 3}, "pad": True}, "`pad`"),
        ({"reward": "regrets"}, "Did you mean 'regret'"),
        ({"metrics": "yes"}, "True or False"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        wnv_env.parallel_env("kelly", **options)


def test_options_are_refused_where_they_could_have_no_effect():
    for call in (wnv_env.batch_env, wnv_baselines.evaluate, wnv_baselines.solve, wnv_baselines.trace):
        with pytest.raises(InputError, match="`bins` is an option"):
            call("kelly", bins=5)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("view", VIEWS)
def test_a_copy_scores_on_alike(view, clone):
    env = make(view, "auction/dynamic", metrics=True, reward="regret", users=30)
    env.reset(seed=0)
    step(view, env, np.random.default_rng(0))
    twin = clone(env)
    assert same(finish(view, env), finish(view, twin))
    assert wnv_baselines.score_episodes(env) == wnv_baselines.score_episodes(twin)


def test_a_scalar_serves_for_an_action_of_one_entry():
    def rewards(form):
        seat, vector, parallel, aec = (
            make(view, "kelly/classic") for view in ("seat", "vector", "parallel", "aec")
        )
        for env in (seat, vector, parallel, aec):
            env.reset(seed=0)
        for _ in aec.agents:
            aec.step(form(0.25))
        mixed = dict.fromkeys(parallel.agents, form(0.25)) | {"mvno_1": np.array([0.25])}
        policy = {"mvno": lambda observations: np.array([form(0.25)] * len(observations))}
        return [
            seat.step(form(0.25))[1],
            *vector.step(np.array([form(0.25)] * 2))[1],
            *parallel.step(mixed)[1].values(),
            *aec.rewards.values(),
            wnv_baselines.evaluate("kelly/classic", policy, 2, rounds=1).regret,
        ]

    assert rewards(float) == rewards(np.float32) == rewards(lambda value: [value])
    with pytest.raises(InputError, match="shape"):
        env = gymnasium.make("wnv/KellyInp-v0").unwrapped
        env.reset()
        env.step(0.25)
