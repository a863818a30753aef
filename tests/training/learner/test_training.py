import csv
import json
import random
import shutil
from unittest import mock

import numpy as np
import pytest
import torch
from filelock import FileLock
from stable_baselines3 import A2C, PPO, SAC, TD3
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import wnv_env
from commands import python, start_wnv, wait_for, wnv, wnv_json
from wnv_baselines import evaluate, make_policy
from wnv_baselines.policies import make_players
from wnv_baselines.runs import Actor, damaged_model
from wnv_env import InputError
from wnv_env.views.seats import Seats
from wnv_training import make_vec_env, train
from wnv_training.learner.checkpoints import Checkpoint
from wnv_training.learner.sb3.credit import CreditedVecEnv

MARKETS = ["kelly", "auction", "stackelberg", "trilevel", "exchange"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    train("kelly/classic", folder, steps=60_000, seed=1)
    return folder


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("market", MARKETS)
def test_vec_env_matches_the_batch_and_resets_in_the_same_step(market):
    vec, batch = make_vec_env(market, "mvno", 3, rounds=2), wnv_env.batch_env(market, 3, rounds=2)
    reference, rng = make_policy("reference", batch), np.random.default_rng(0)
    vec.seed(5)
    seen, expected = vec.reset(), batch.reset(seed=5)
    for last in (False, True):
        while "mvno" not in batch.movers:
            expected = batch.step(reference(expected))[0]
        np.testing.assert_array_equal(seen, expected["mvno"].reshape(seen.shape))
        actions = rng.uniform(-1, 1, (vec.num_envs, *vec.action_space.shape))
        seen, rewards, dones, infos = vec.step(actions)
        own = actions.reshape(3, -1, actions.shape[1])
        expected, expected_rewards, _ = batch.step(reference(expected) | {"mvno": own})
        np.testing.assert_array_equal(rewards, expected_rewards["mvno"].ravel())
        assert dones.tolist() == [info["TimeLimit.truncated"] for info in infos] == [last] * vec.num_envs
        assert all(("terminal_observation" in info) == last for info in infos)
    assert vec.batch.round == 0
    assert vec.observation_space.contains(infos[0]["terminal_observation"])


@pytest.mark.parametrize(
    ("task", "role"), [("kelly", "inp"), ("exchange", "inp"), ("auction/reserves", "inp")]
)
@pytest.mark.parametrize("patient", [False, True])
def test_the_control_variate_ignores_the_sampled_action(task, role, patient, monkeypatch):
    monkeypatch.setattr(CreditedVecEnv, "_scaled", lambda self, rewards: rewards)

    def control_variates(first_action):
        batch = wnv_env.batch_env(task, 2)
        batch.rng = np.random.default_rng(0)
        env = CreditedVecEnv(Seats(batch, role, make_players(batch.market, "reference")), patient)
        env.mean_actions = lambda observations: np.full((len(observations), *env.action_space.shape), -0.5)
        env.reset()
        for _ in range(3 if patient else 1):  # a patient agent's must ignore its earlier actions too
            actions = np.full((env.num_envs, *env.action_space.shape), -0.5)
            actions[0, 0] = first_action
            credit = env.step(actions)[1][0]
        return batch.reward(role)[0, 0] - credit, credit

    (at_mean, no_credit), (elsewhere, credit) = control_variates(-0.5), control_variates(-0.9)
    assert elsewhere == pytest.approx(at_mean)
    assert no_credit == pytest.approx(0.0, abs=1e-9)
    assert abs(credit) > 1e-3


def test_a_short_run_learns_to_bid(run):
    assert evaluate("kelly/classic", run).settled_regret < 0.005


def test_a_leader_and_its_followers_learn(tmp_path):
    train("stackelberg/varied", tmp_path, steps=100_000)
    learned, constant = (
        evaluate("stackelberg/varied", policy, 30, rounds=8) for policy in (tmp_path, "constant")
    )
    assert learned.settled_regret < constant.settled_regret / 10


def test_bidders_learn_to_move_between_auctions(tmp_path):
    train("auction/varied", tmp_path, steps=150_000, rounds=8)
    assert evaluate("auction/varied", tmp_path, 30, rounds=16).settled_regret < 0.03


def test_the_run_folder_is_complete(run):
    record = json.loads((run / "run.json").read_text())
    assert (record["format_version"], record["seed"], record["finished"]) == (1, 1, True)
    assert record["scenario"]["fixed_penalties"]
    assert {"wnv-env", "stable-baselines3", "torch"} <= record["packages"].keys()
    assert (record["algo"], record["method"]) == ("pg", 2)
    rows = list(csv.DictReader((run / "curve.csv").read_text().splitlines()))
    low, curve, high = ([float(row[f"settled_regret{end}"]) for row in rows] for end in ("_low", "", "_high"))
    assert all(0.0 <= below <= mean <= above for below, mean, above in zip(low, curve, high, strict=True))
    assert len(curve) == 8
    assert curve[-1] < curve[0]
    logged = EventAccumulator(str(run / "tensorboard")).Reload().Scalars("eval/settled_regret")
    assert [event.value for event in logged] == pytest.approx(curve)
    assert len(list((run / "tensorboard").iterdir())) == 1  # several could be read out of order
    assert not (run / "checkpoint.zip").exists()


def test_tensorboard_shows_each_point_of_a_resumed_run_once(tmp_path):
    def save_twice(checkpoint, folder):
        if len(checkpoint.curve) == 3:  # logged, but not saved
            raise KeyboardInterrupt
        save(checkpoint, folder)

    save = Checkpoint.save
    with mock.patch.object(Checkpoint, "save", save_twice), pytest.raises(KeyboardInterrupt):
        train("kelly/classic", tmp_path, steps=20_000)
    (first,) = (tmp_path / "tensorboard").iterdir()
    first.rename(first.with_name("events.out.tfevents.0"))  # as if it had been stopped long ago
    record = train("kelly/classic", tmp_path, steps=20_000)
    logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("eval/settled_regret")
    assert [event.step for event in logged] == [point["steps"] for point in record["curve"]]


def test_the_command_scores_a_run_with_or_without_its_task(run):
    expected = evaluate("kelly/classic", {"mvno": PPO.load(run / "mvno.zip")}, 5).regret
    for task in ([], ["kelly/classic"]):
        assert wnv_json("eval", *task, "--run", run, "--episodes", 5)[0]["regret"] == pytest.approx(
            expected, rel=1e-3
        )


@pytest.mark.parametrize(
    ("algo", "algorithm", "gamma"),
    [("pg", PPO, 0.0), *((own.__name__, own, gamma) for own in (PPO, A2C, SAC, TD3) for gamma in (0.0, 0.9))],
)
def test_stored_policies_are_the_models(algo, algorithm, gamma, tmp_path):
    record = train("stackelberg", tmp_path, algo=algo, steps=600, gamma=gamma, rounds=4)
    assert record["algo"] == algo.lower()
    for role in ("inp", "mvno"):
        model = algorithm.load(tmp_path / f"{role}.zip")
        observations = (
            np.random.default_rng(0).normal(size=(9, *model.observation_space.shape)).astype(np.float32)
        )
        expected = model.predict(observations, deterministic=True)[0]
        np.testing.assert_allclose(Actor.load(tmp_path / f"{role}.npz")(observations), expected, atol=1e-5)
        assert model.gamma == gamma


@pytest.mark.parametrize("task", wnv_env.list_tasks())
def test_every_task_trains_every_role(task, tmp_path):
    assert set(train(task, tmp_path, steps=200, rounds=2)["roles"]) == set(wnv_env.batch_env(task).agents)
    assert np.isfinite(evaluate(task, tmp_path, 2, rounds=2).regret)


@pytest.mark.parametrize("algo", ["pg", "ppo"])
@pytest.mark.parametrize(("role", "other"), [("controller", "mvno"), ("mvno", "inp")])
def test_one_role_trains_against_the_reference(algo, role, other, tmp_path):
    train("exchange", tmp_path, algo=algo, steps=500, role=role, rounds=4)
    assert [path.name for path in tmp_path.glob("*.npz")] == [f"{role}.npz"]
    assert evaluate("exchange", tmp_path, 2, rounds=2).roles[other]["nash_conv"] < 1e-9


def test_patience_in_a_myopic_market_is_left_to_ppo(tmp_path):
    with pytest.raises(InputError, match="choose plain_ppo or ppo"):
        train("kelly/classic", tmp_path, algo="pg", gamma=0.9)
    assert train("kelly/classic", tmp_path, gamma=0.9, steps=100, rounds=2)["algo"] == "ppo"


@pytest.mark.parametrize("algo", ["pg", "ppo", "td3"])
def test_the_global_generators_are_left_as_they_were(algo, tmp_path):
    def draws(between):
        for seed in (random.seed, np.random.seed, torch.manual_seed):
            seed(7)
        between()
        return random.random(), np.random.rand(), torch.rand(1).item()

    trained = draws(lambda: train("kelly/classic", tmp_path, algo=algo, steps=100, rounds=2))
    assert trained == draws(lambda: None)


def test_a_run_with_a_cut_model_is_not_finished(run, tmp_path):
    model = shutil.copytree(run, tmp_path / "copy") / "mvno.zip"
    model.write_bytes(model.read_bytes()[:5000])
    with pytest.raises(InputError, match=r"mvno\.zip: this model is damaged"):
        train("kelly/classic", model.parent, steps=60_000, seed=1)


def test_a_killed_run_resumes_and_ends_like_an_unbroken_one(tmp_path):
    arguments = "train", "kelly/varied", "--steps", 40_000, "--out", tmp_path / "killed"
    process = start_wnv(*arguments)
    wait_for((tmp_path / "killed" / "checkpoint.zip").exists, process)
    process.kill()
    process.wait()
    with pytest.raises(InputError, match="not finished"):
        evaluate("kelly/varied", tmp_path / "killed")
    progress = []
    resumed = train(
        "kelly/varied", tmp_path / "killed", steps=40_000, on_progress=lambda done, _: progress.append(done)
    )
    assert progress[0] > 0.1
    assert resumed["curve"] == train("kelly/varied", tmp_path / "whole", steps=40_000)["curve"]
    assert "already finished" in wnv(*arguments).stdout


@pytest.mark.parametrize(
    ("change", "named"), [({"seed": 2}, "seed"), ({"bandwidth_hz": 5e6}, "bandwidth_hz")]
)
def test_a_different_run_is_refused_and_the_same_one_left_alone(run, change, named):
    before = contents(run)
    with pytest.raises(InputError, match=f"different run.*{named}"):
        train("kelly/classic", run, **{"steps": 60_000, "seed": 1} | change)
    train("kelly/classic", run, steps=60_000, seed=1)
    assert contents(run) == before


def test_foreign_and_busy_folders_are_refused(tmp_path):
    with FileLock(tmp_path / ".lock"), pytest.raises(InputError, match="in use"):
        train("kelly", tmp_path, steps=100)
    (tmp_path / "thesis.tex").write_text("mine")
    for out in (tmp_path, tmp_path / "thesis.tex"):
        with pytest.raises(InputError, match="folder"):
            train("kelly", out, steps=100)
    assert (tmp_path / "thesis.tex").read_text() == "mine"


@pytest.mark.parametrize(
    "bad",
    [
        {"algo": "dqn"},
        {"role": "mvn"},
        {"gamma": 1.0},
        {"gamma": np.nan},
        {"steps": 0},
        {"gamma": "0.9"},
        {"role": ["mvno"]},
    ],
)
def test_bad_arguments_make_no_folder(bad, tmp_path):
    with pytest.raises(InputError, match=next(iter(bad))):
        train("kelly", tmp_path / "run", **bad)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("run.json", lambda data: data.replace(b'"format_version": 1', b'"format_version": 99'), "newer"),
        ("run.json", lambda data: data[:50], "not valid JSON"),
        ("run.json", lambda data: b"[]", "damaged"),
        ("run.json", lambda data: data.replace(b'"scenario": {', b'"scenario": 3, "x": {'), "damaged"),
        ("run.json", lambda data: data.replace(b'"market_version": 0', b'"market_version": 7'), "version 7"),
        ("mvno.npz", lambda data: data[:50], "cannot read"),
    ],
)
def test_a_damaged_run_is_named(run, file, damage, message, tmp_path):
    copy = shutil.copytree(run, tmp_path / "copy")
    (copy / file).write_bytes(damage((run / file).read_bytes()))
    with pytest.raises(InputError, match=message):
        evaluate("kelly/classic", copy)
    with pytest.raises(InputError):
        train("kelly/classic", copy, steps=60_000, seed=1)


def test_a_model_is_refused_where_it_does_not_fit(run):
    model = PPO.load(run / "mvno.zip")
    for policy in (model, {"mvno": model}):
        with pytest.raises(InputError, match=r"takes observations.*mvno has \d+ features"):
            evaluate("kelly/power", policy)


@pytest.mark.parametrize("bad", [{"num_envs": 8}, {"num_markets": 0}])
def test_the_vec_env_is_sized_by_markets(bad):
    with pytest.raises(InputError, match="num_markets"):
        make_vec_env("kelly", **bad)


def test_a_run_folder_belongs_after_its_own_flag(run):
    assert "--run" in wnv("eval", run, status=2).stderr
    assert "--run" in wnv("eval", "kelly/classic", "--baseline", run, status=2).stderr
    assert "welfare" in wnv("play", "--run", run, "--set", "rounds=2").stdout


@pytest.mark.parametrize(("task", "message"), [("exchange", "trained on kelly"), ("kelly/power", "features")])
def test_a_run_is_refused_where_it_does_not_fit(run, task, message):
    with pytest.raises(InputError, match=message):
        evaluate(task, run)


def test_a_run_keeps_its_measured_series(tmp_path):
    (tmp_path / "drive.csv").write_text("SNR\n3\n12\n-4\n")
    setting = 'measured.snr={file="drive.csv",column="SNR"}'
    wnv("train", "kelly/classic", "--set", setting, "--steps", 200, "--out", "run", cwd=tmp_path)
    before = wnv_json("eval", "kelly/classic", "--set", setting, "--run", "run", cwd=tmp_path)[0]
    (tmp_path / "drive.csv").unlink()
    assert wnv_json("eval", "--run", tmp_path / "run")[0]["welfare"] == before["welfare"]


def test_no_cut_leaves_a_model_that_passes_for_whole(run, tmp_path):
    assert damaged_model(run, ["mvno"]) is None
    for name in ("mvno.npz", "mvno.zip"):
        data = (run / name).read_bytes()
        for size in range(0, len(data), len(data) // 50):
            (tmp_path / name).write_bytes(data[:size])
            assert f"{name}: this model is damaged" in damaged_model(tmp_path, ["mvno"])


def test_a_finished_run_says_that_its_model_is_missing(run, tmp_path):
    (shutil.copytree(run, tmp_path / "copy") / "mvno.zip").unlink()
    with pytest.warns(UserWarning, match=r"mvno\.zip is missing"):
        train("kelly/classic", tmp_path / "copy", steps=60_000, seed=1)


def test_the_first_training_of_a_process_leaves_the_generators_too(tmp_path):
    code = """
import random, numpy as np, torch, wnv_training
def draws(between):
    random.seed(7), np.random.seed(7), torch.manual_seed(7)
    between()
    return random.random(), np.random.rand(), torch.rand(1).item()
print(draws(lambda: wnv_training.train("kelly/classic", "run", steps=100, rounds=2)) == draws(lambda: None))
"""
    assert python("-c", code, cwd=tmp_path) == "True\n"
