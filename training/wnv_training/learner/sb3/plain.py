"""The plain learners: a recipe read as the Zoo reads it, and a model that learns from its own payoffs."""

import io
import zipfile
from copy import deepcopy
from pkgutil import resolve_name
from typing import Any

import numpy as np
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from wnv_training.learner.sb3.actors import folded
from wnv_training.recipes.table import Recipe

_CLASSES = {"plain_ppo": PPO, "plain_sac": SAC}
_FOR_THE_ZOO = ("n_timesteps", "n_envs", "normalize", "env_kwargs", "callback")
# With a seed in the file, `load` would reseed the global generators of its caller.
_UNSAVED = ("seed", "_last_obs", "_last_episode_starts", "_last_original_obs")
_STATISTICS = ("obs_rms", "ret_rms")  # those of `VecNormalize`, kept inside a checkpoint's model


def build_model(
    algo: str, recipe: Recipe, env: VecEnv, seed: int
) -> tuple[BaseAlgorithm, list[BaseCallback]]:
    """Return an untrained model that logs nothing, and the callbacks for its `learn`."""
    settings = {key: deepcopy(value) for key, value in recipe.items() if key not in _FOR_THE_ZOO}
    if isinstance(rate := settings["learning_rate"], str):
        settings["learning_rate"] = LinearSchedule(float(rate.removeprefix("lin_")), 0.0, 1.0)
    if "n_steps" in settings:  # as many minibatches as the recipe has, however many seats there are
        batches = max(recipe["n_envs"] * recipe["n_steps"] // recipe["batch_size"], 1)
        steps = env.num_envs * recipe["n_steps"]
        settings["batch_size"] = steps // max(count for count in range(1, batches + 1) if steps % count == 0)
    if "normalize" in recipe:
        env = VecNormalize(env, gamma=settings["gamma"], **recipe["normalize"])
    model: BaseAlgorithm = _CLASSES[algo](env=env, seed=seed, device="cpu", **settings)
    model.set_logger(Logger(None, []))
    named: list[dict[str, Any]] = [
        {each: {}} if isinstance(each, str) else each for each in recipe["callback"]
    ]
    return model, [resolve_name(name)(**options) for each in named for name, options in each.items()]


def stored(model: BaseAlgorithm) -> bytes:
    """Return a model's file, with the statistics of its observations and returns if it has any."""
    model.save(file := io.BytesIO(), exclude=_UNSAVED)
    if normaliser := model.get_vec_normalize_env():
        with zipfile.ZipFile(file, "a") as archive:
            for name in _STATISTICS:
                np.savez(arrays := io.BytesIO(), **vars(getattr(normaliser, name)))
                archive.writestr(f"{name}.npz", arrays.getvalue())
    return file.getvalue()


def restore(model: BaseAlgorithm, saved: bytes) -> None:
    """Put what `stored` returned into a new model. This unpickles nothing."""
    model.set_parameters(io.BytesIO(saved), device="cpu")  # type: ignore[arg-type]
    for name, value in (load_from_zip_file(io.BytesIO(saved), False, device="cpu")[2] or {}).items():
        getattr(model, name).data = value.data  # SAC's entropy coefficient
    if normaliser := model.get_vec_normalize_env():
        with zipfile.ZipFile(io.BytesIO(saved)) as archive:
            for name in _STATISTICS:
                vars(getattr(normaliser, name)).update(np.load(io.BytesIO(archive.read(f"{name}.npz"))))


def published(model: Any) -> bytes:
    """Return the file of a finished model, changed so that it takes observations as they are."""
    if normaliser := model.get_vec_normalize_env():
        for network in (model.policy.mlp_extractor.policy_net, model.policy.mlp_extractor.value_net):
            weights, biases = network[0].weight.detach().numpy().T, network[0].bias.detach().numpy()
            weights[:], biases[:] = folded((weights, biases), normaliser)
        model._vec_normalize_env = None
    return stored(model)
