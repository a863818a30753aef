"""The settings of SB3's algorithms for the rewards of `credit.py`, which replay the simulator."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise, VectorizedActionNoise
from stable_baselines3.common.utils import ConstantSchedule
from stable_baselines3.common.vec_env import VecEnv

from wnv_baselines.runs import Actor
from wnv_env import BatchEnv, Market
from wnv_env.views.seats import Seats
from wnv_training.learner.sb3.actors import live_actor
from wnv_training.learner.sb3.plain import stored
from wnv_training.vec_env import SeatsVecEnv

_HIDDEN = [64, 64]
_ADAM = {"optimizer_class": torch.optim.Adam, "optimizer_kwargs": {"fused": True, "betas": (0.9, 0.99)}}
_POLICY = {"activation_fn": torch.nn.ReLU, **_ADAM}
_MINIBATCHES = 8
_LEAST_CRITIC_NOISE = 0.05  # a critic cannot learn a slope from less


def _on_policy(gamma: float) -> dict[str, Any]:
    # After the control variate, a myopic agent's critic has next to nothing to predict.
    return {
        "vf_coef": 0.1,
        "policy_kwargs": {"net_arch": {"pi": _HIDDEN, "vf": _HIDDEN if gamma else []}, **_POLICY},
    }


def _ppo(env: VecEnv, gamma: float, **shared: Any) -> BaseAlgorithm:
    n_steps = 32 if gamma else 8
    batch_size = max(env.num_envs * n_steps // _MINIBATCHES, 2)
    return PPO(
        env=env,
        gamma=gamma,
        n_steps=n_steps,
        batch_size=batch_size,
        n_epochs=3,
        **_on_policy(gamma),
        **shared,
    )


def _a2c(env: VecEnv, gamma: float, **shared: Any) -> BaseAlgorithm:
    return A2C(env=env, gamma=gamma, n_steps=4, normalize_advantage=True, **_on_policy(gamma), **shared)


# The buffer is short because the other agents and the control variate keep changing.
_OFF_POLICY: dict[str, Any] = {"buffer_size": 16_384, "learning_starts": 0, "train_freq": 1}


def _sac(env: VecEnv, gamma: float, **shared: Any) -> BaseAlgorithm:
    policy = {"net_arch": _HIDDEN, "n_critics": 2 if gamma else 1, **_POLICY}
    return SAC(env=env, gamma=gamma, ent_coef="auto_0.3", policy_kwargs=policy, **_OFF_POLICY, **shared)


def _td3(env: VecEnv, gamma: float, **shared: Any) -> BaseAlgorithm:
    policy = {"net_arch": _HIDDEN, "n_critics": 2 if gamma else 1, **_POLICY}
    return TD3(env=env, gamma=gamma, target_policy_noise=0.02, policy_kwargs=policy, **_OFF_POLICY, **shared)


_BUILDERS: dict[str, Callable[..., BaseAlgorithm]] = {"ppo": _ppo, "a2c": _a2c, "sac": _sac, "td3": _td3}


def build_model(algo: str, env: VecEnv, gamma: float, seed: int) -> BaseAlgorithm:
    """Return an untrained model that logs nothing."""
    model = _BUILDERS[algo](env, gamma, policy="MlpPolicy", seed=seed, device="cpu")
    model.set_logger(Logger(None, []))
    return model


def noise_at(market: Market, role: str, progress: float) -> float:
    """Return the standard deviation of a role's actions, at a point from 0 to 1 of the run.

    It shrinks geometrically, and further for a leader, whose best price often lies at a kink from which any
    noise pushes the mean away. Followers begin widest, as they must answer any move of their leader. In a
    one-stage market it begins narrow: wide noise drives an auction's bids to the edge of the box for good.
    """
    if len(market.stages) == 1:
        first, last = 0.08, 0.03
    else:
        first, last = (0.25, 0.01) if role in market.stages[-1] else (0.2, 0.004)
    return float(first * (last / first) ** progress)


def anneal(model: BaseAlgorithm, progress: float, noise: float) -> None:
    """Set the exploration, and the learning rate for a point from 0 to 1 of the run."""
    rate = 2e-3 * 0.1**progress * min(1.0, 0.02 + 6.0 * (1.0 - progress))
    model.lr_schedule = ConstantSchedule(rate)
    if isinstance(model, PPO | A2C):
        model.policy.log_std.data.fill_(math.log(noise))
        return
    spread = np.full(model.action_space.shape or (), max(noise, _LEAST_CRITIC_NOISE))
    if isinstance(model, SAC):
        model.target_entropy = float(np.log(spread * math.sqrt(2.0 * math.pi * math.e)).sum())
    elif model.action_noise is None:
        model.action_noise = VectorizedActionNoise(NormalActionNoise(0.0 * spread, spread), model.n_envs)


def as_ppo_file(market: Market, role: str, actor: Actor, gamma: float) -> bytes:
    """Return a policy that SB3 did not train as a file that `PPO.load` opens. Its critic is untrained."""
    hidden = [len(biases) for _, biases in actor.layers[:-1]]
    policy = {"net_arch": {"pi": hidden, "vf": _HIDDEN}, "activation_fn": torch.nn.ReLU}
    policy |= {"ortho_init": False, "log_std_init": math.log(noise_at(market, role, 1.0))}
    env = SeatsVecEnv(Seats(BatchEnv(market, 1), role, {}))
    model = PPO("MlpPolicy", env, gamma=gamma, policy_kwargs=policy, seed=0, device="cpu")
    for theirs, ours in zip(live_actor(model, market.roles[role]).layers, actor.layers, strict=True):
        theirs[0][:], theirs[1][:] = ours
    return stored(model)
