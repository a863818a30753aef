import csv
import zipfile
from unittest import mock

import gymnasium
import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecNormalize

from commands import python
from wnv_baselines import evaluate
from wnv_baselines.runs import Actor
from wnv_env import InputError
from wnv_env.tasks import load_market, registry
from wnv_training import FallingNoise, PayoffChanges, RegretCallback, make_vec_env, save_run, train
from wnv_training.learner import curve
from wnv_training.learner.checkpoints import Checkpoint
from wnv_training.learner.plan import make_plan
from wnv_training.learner.sb3 import stack
from wnv_training.recipes import ppo, sac
from wnv_training.vec_env import SeatsVecEnv

TASK = "kelly/classic"


def replays(task, algo, role=None):
    """Count the rounds that the rules clear, or that a short cut answers for, beyond those played."""
    market = load_market(task)
    plan, kind = make_plan(market, algo, 1500, 0, role, None), type(market)
    with (
        mock.patch.object(kind, "clear", autospec=True, side_effect=kind.clear) as clear,
        mock.patch.object(kind, "payoffs_alone", autospec=True, side_effect=kind.payoffs_alone) as alone,
        mock.patch.object(kind, "clear_beside", autospec=True, side_effect=kind.clear_beside) as beside,
        mock.patch.object(SeatsVecEnv, "step_wait", autospec=True, side_effect=SeatsVecEnv.step_wait) as step,
    ):
        stack.train_cycle(market, plan, 0, Checkpoint(), lambda _: None)
    assert step.call_count >= 30
    return clear.call_count + alone.call_count + beside.call_count - step.call_count


@pytest.mark.parametrize("market", ["kelly", "auction", "stackelberg", "trilevel", "exchange", "queues"])
def test_plain_learners_clear_only_the_rounds_that_they_play(market):
    assert replays(market, "plain_ppo") == replays(market, "plain_sac") == 0
    assert replays(market, "ppo") >= 30


def test_one_role_replays_nothing_either():
    assert replays("stackelberg", "plain_ppo", "inp") == replays("stackelberg", "plain_ppo", "mvno") == 0


@pytest.mark.parametrize(("algo", "algorithm"), [("plain_ppo", PPO), ("plain_sac", SAC)])
def test_a_resumed_run_ends_like_an_unbroken_one_and_its_model_takes_raw_observations(
    algo, algorithm, tmp_path
):
    def stop(done, _):
        if done > 0.6:
            raise KeyboardInterrupt

    options = {"algo": algo, "steps": 4200, "rounds": 4}
    whole = train("stackelberg", tmp_path / "whole", **options)
    with pytest.raises(KeyboardInterrupt):
        train("stackelberg", tmp_path / "broken", on_progress=stop, **options)
    assert zipfile.is_zipfile(tmp_path / "broken" / "checkpoint.zip")
    assert train("stackelberg", tmp_path / "broken", **options)["curve"] == whole["curve"]
    observations = make_vec_env("stackelberg", num_markets=4).reset()
    answers = algorithm.load(tmp_path / "whole" / "mvno.zip").predict(observations, deterministic=True)[0]
    assert Actor.load(tmp_path / "whole" / "mvno.npz")(observations) == pytest.approx(answers, abs=1e-4)


def test_plain_ppo_learns_to_bid(tmp_path):
    train(TASK, tmp_path, algo="plain_ppo", steps=150_000, rounds=8)
    assert evaluate(TASK, tmp_path, 20).settled_regret < 0.1 * evaluate(TASK, "constant", 20).settled_regret


@pytest.mark.parametrize("recipes", [ppo, sac])
def test_every_id_has_a_recipe_of_its_own_that_its_environment_accepts(recipes):
    for market in ("kelly", "auction", "stackelberg", "trilevel", "exchange", "queues"):
        for name in registry.seat_ids(market):
            env = gymnasium.make(name, **recipes.hyperparams[name]["env_kwargs"]).unwrapped
            assert (recipes.hyperparams[name]["gamma"] > 0) == env.batch.market.needs_horizon
    assert len({id(each["env_kwargs"]) for each in recipes.hyperparams.values()}) == len(recipes.hyperparams)


def test_the_aids_change_what_is_learned_from_and_leave_the_logs():
    env = make_vec_env(TASK, num_markets=2, rounds=3)
    model = PPO("MlpPolicy", env, gamma=0.0, n_steps=6, batch_size=48, seed=0)
    seen = []
    env.step_wait, model.train = lambda wait=env.step_wait: record(wait(), seen), lambda: None
    model.learn(96, [FallingNoise(0.4, 0.1), PayoffChanges()])
    assert model.policy.log_std.exp().item() == pytest.approx(0.2)
    payoffs, rewards = np.array(seen[-3:]), model.rollout_buffer.rewards[-3:]
    changes = [payoffs[0] - payoffs[0].mean(), payoffs[1] - payoffs[0], payoffs[2] - payoffs[:2].mean(axis=0)]
    for change, reward in zip(changes, rewards, strict=True):
        assert reward / np.abs(reward).sum() == pytest.approx(change / np.abs(change).sum(), abs=1e-4)
    assert [each["r"] for each in model.ep_info_buffer][-8:] == pytest.approx(payoffs.sum(axis=0))


def record(step, seen):
    seen.append(step[1].copy())
    return step


def test_the_callback_logs_what_evaluate_measures(tmp_path):
    model = PPO("MlpPolicy", make_vec_env("stackelberg", num_markets=4), n_steps=8, batch_size=96)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(192, callback := RegretCallback("stackelberg", "mvno", every=100))
    assert [point["steps"] for point in callback.curve] == [108, 192]
    scores = evaluate("stackelberg", {"mvno": model}, 32, curve._SEED, rounds=8)
    assert callback.curve[-1]["settled_regret"] == pytest.approx(scores.roles["mvno"]["settled_regret"])
    logged = [row["eval/settled_regret"] for row in csv.DictReader((tmp_path / "progress.csv").open())]
    assert [float(each) for each in logged if each] == [point["settled_regret"] for point in callback.curve]
    with pytest.raises(InputError, match="but inp has"):
        model.learn(1, RegretCallback("stackelberg", "inp"))


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        (PPO, {"n_steps": 8, "batch_size": 32}),
        (A2C, {"policy_kwargs": {"net_arch": []}}),
        (SAC, {"buffer_size": 200}),
        (TD3, {"buffer_size": 200}),
    ],
)
def test_a_saved_run_answers_as_its_model_under_vec_normalize(algorithm, options, tmp_path):
    env = VecNormalize(make_vec_env(TASK, num_markets=1), clip_obs=1.0)
    model = algorithm("MlpPolicy", env, **options).learn(64)
    save_run(model, tmp_path, TASK)
    observations = make_vec_env(TASK, num_markets=8).reset()
    answers = model.predict(env.normalize_obs(observations), deterministic=True)[0]
    assert Actor.load(tmp_path / "mvno.npz")(observations) == pytest.approx(answers, abs=1e-5)


def test_saved_roles_add_up_and_play_without_torch(tmp_path):
    models = {role: PPO("MlpPolicy", make_vec_env("stackelberg", role, 1)) for role in ("inp", "mvno")}
    for role, model in models.items():
        save_run(model, tmp_path, "stackelberg", role)
    script = f"""
import sys, wnv_baselines
print(wnv_baselines.evaluate("stackelberg", {str(tmp_path)!r}, 2, rounds=2).regret, "torch" in sys.modules)"""
    regret, has_torch = python("-c", script, cwd=tmp_path).split()
    assert float(regret) == pytest.approx(evaluate("stackelberg", models, 2, rounds=2).regret, rel=1e-3)
    assert has_torch == "False"
    with pytest.raises(InputError, match="holds a different run"):
        save_run(models["mvno"], tmp_path, "stackelberg/varied")


def test_a_model_that_no_run_folder_can_hold_is_refused(tmp_path):
    env = make_vec_env(TASK, num_markets=1)
    for model in (
        PPO("MlpPolicy", env, policy_kwargs={"activation_fn": torch.nn.ELU}),
        RecurrentPPO("MlpLstmPolicy", env),
    ):
        with pytest.raises(InputError, match="of another kind"):
            save_run(model, tmp_path / "run", TASK)
    assert not (tmp_path / "run").exists()
