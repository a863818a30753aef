"""BenchMARL's task plays the same game as the batch, and its experiments are scored rightly."""

import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import wnv_baselines
import wnv_env
from wnv_env import InputError
from wnv_env.tasks.registry import market_names

needs_benchmarl = [pytest.mark.libraries, pytest.mark.extra("dev")]


def with_benchmarl(test):
    for mark in needs_benchmarl:
        test = mark(test)
    return test


def open_env(task, rows=3, seed=0, **options):
    from wnv_training.benchmarl import MarketTask

    return MarketTask(task, **options).get_env_fun(rows, "bins" not in options, seed, "cpu")()


def experiment_of(task, algorithm, folder, model="Mlp", **options):
    """Return an experiment that has trained on one small batch, and has been evaluated on five episodes."""
    from benchmarl import algorithms, models
    from benchmarl.experiment import Experiment, ExperimentConfig

    from wnv_training.benchmarl import MarketTask

    small = {"n_envs_per_worker": 4, "collected_frames_per_batch": 32}
    config = replace(
        ExperimentConfig.get_from_yaml(),
        **{f"{kind}_policy_{key}": value for kind in ("on", "off") for key, value in small.items()},
        on_policy_minibatch_size=32,
        on_policy_n_minibatch_iters=1,
        off_policy_n_optimizer_steps=1,
        off_policy_memory_size=256,
        max_n_frames=32,
        evaluation_interval=32,
        evaluation_episodes=5,
        evaluation_static=True,
        loggers=["csv"],
        save_folder=str(folder),
    )
    experiment = Experiment(
        MarketTask(task, metrics=True, rounds=4, **options),
        getattr(algorithms, f"{algorithm}Config").get_from_yaml(),
        getattr(models, f"{model}Config").get_from_yaml(),
        seed=7,
        config=config,
        critic_model_config=models.MlpConfig.get_from_yaml(),
    )
    experiment.run()
    return experiment


def test_only_the_task_needs_benchmarl_and_it_says_so():
    code = (
        "import sys; sys.modules['benchmarl'] = None; import wnv_training; print('imported'); "
        "import wnv_training.benchmarl"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "imported\n"
    assert "pip install benchmarl" in done.stderr


@with_benchmarl
@pytest.mark.parametrize("market", market_names())
def test_the_task_plays_the_game_of_the_batch(market):
    from torchrl.envs import check_env_specs

    env, batch = open_env(f"{market}/varied", rounds=2), wnv_env.batch_env(f"{market}/varied", 3, rounds=2)
    check_env_specs(env)
    env.set_seed(5)
    steps, observations = env.rollout(100), batch.reset(5)
    assert steps.shape == (3, env.steps)
    for step in steps.unbind(1):
        state = np.hstack([views.reshape(3, -1) for views in observations.values()])
        np.testing.assert_array_equal(step["state"], state)
        observations, rewards, is_over = batch.step(
            {role: step[role, "action"].numpy() for role in batch.movers}
        )
        for role in batch.agents:
            np.testing.assert_array_equal(step["next", role, "observation"], observations[role])
            np.testing.assert_allclose(
                step["next", role, "reward"][..., 0], rewards[role], rtol=1e-6, atol=1e-30
            )
        assert step["next", "truncated"].all() == step["next", "done"].any() == is_over
        assert step["next", "terminated"].any() == (is_over and batch.market.name == "queues")
    assert is_over


@with_benchmarl
def test_a_seed_repeats_training_but_gives_it_neither_twins_nor_the_scored_episodes():
    first, again, other = (open_env("kelly/classic", seed=seed).reset()["state"] for seed in (0, 0, 1))
    scored = wnv_env.batch_env("kelly/classic", 3).reset(0)["mvno"].reshape(3, -1)
    np.testing.assert_array_equal(first, again)
    assert len(np.unique(np.vstack([first, other, scored]), axis=0)) == 9


@with_benchmarl
@pytest.mark.parametrize(
    ("task", "algorithm", "options"),
    [
        ("stackelberg/varied", "Mappo", {"reward": "regret"}),
        ("stackelberg/varied", "Qmix", {"bins": {"inp": 3, "mvno": 7}}),
        ("kelly/classic", "Maddpg", {}),
    ],
)
def test_an_experiment_scores_the_same_inside_and_through_evaluate(task, algorithm, options, tmp_path):
    from wnv_training.benchmarl import policies

    experiment = experiment_of(task, algorithm, tmp_path, **options)
    inside = wnv_baselines.score_episodes(experiment.test_env)
    outside = wnv_baselines.evaluate(task, policies(experiment), episodes=5, seed=7, rounds=4)
    assert inside.episodes == 5
    assert inside.welfare == pytest.approx(outside.welfare, rel=1e-4)
    assert inside.roles["mvno"]["regret"] == pytest.approx(outside.roles["mvno"]["regret"], rel=1e-3)
    assert inside.roles["mvno"]["regret"] > 0.0
    assert list(tmp_path.rglob("collection_mvno_info_regret.csv"))
    assert pickle.loads((experiment.folder_name / "config.pkl").read_bytes()) == experiment.task


@with_benchmarl
def test_a_recurrent_model_is_scored_inside_and_refused_outside(tmp_path):
    from wnv_training.benchmarl import policies

    experiment = experiment_of("kelly/classic", "Ippo", tmp_path, model="Gru")
    assert wnv_baselines.score_episodes(experiment.test_env).episodes == 5
    with pytest.raises(InputError, match=r"recurrent.*score_episodes"):
        policies(experiment)


@with_benchmarl
@pytest.mark.parametrize(
    ("options", "message"),
    [({"reward": "regrets"}, "regret"), ({"bins": {"mvno": 5}}, "all roles"), ({"round": 3}, "rounds")],
)
def test_bad_input_is_refused_when_the_task_is_made(options, message):
    from wnv_training.benchmarl import MarketTask

    with pytest.raises(InputError, match=message):
        MarketTask("stackelberg/varied", **options)
