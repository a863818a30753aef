"""The two aids that the recipes give a stock learner. Both use only what it has played."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback

from wnv_env import InputError
from wnv_env.numerics.arrays import Array


class FallingNoise(BaseCallback):
    """Lower the spread of the actions geometrically, from `first` to `last` over a call of `learn`.

    Payoffs are flat near a best response, so a spread that is learned falls far too slowly. For PPO and A2C
    this sets the standard deviation, and for SAC the entropy that it aims at.
    """

    def __init__(self, first: float | Sequence[float] = 0.2, last: float | Sequence[float] = 0.02) -> None:
        super().__init__()
        self.first, self.last = np.asarray(first, float), np.asarray(last, float)
        if not (np.all(self.first > 0.0) and np.all(self.last > 0.0)):
            raise InputError(f"`first` and `last` must be above 0, but are {first} and {last}.")

    def _on_rollout_start(self) -> None:
        model: Any = self.model
        progress = model.num_timesteps / self.locals["total_timesteps"]
        noise = np.broadcast_to(self.first * (self.last / self.first) ** progress, model.action_space.shape)
        if hasattr(model, "target_entropy"):
            model.target_entropy = float(np.log(noise * math.sqrt(2.0 * math.pi * math.e)).sum())
        elif hasattr(model.policy, "log_std"):
            model.policy.log_std.requires_grad_(False).copy_(torch.as_tensor(np.log(noise)))
        else:
            raise InputError("FallingNoise needs PPO, A2C or SAC, with actions in a box.")

    def _on_step(self) -> bool:
        return True


class PayoffChanges(BaseCallback):
    """Let a learner with `gamma=0` learn from each payoff less its own recent ones in that episode.

    Payoffs differ between episodes far more than an action changes them, and no critic predicts that well
    enough. Earlier payoffs do not depend on the present action, so the gradient keeps its direction. With a
    discount they would, and payoffs are then only scaled. Logs and evaluations still show the payoffs.

    Args:
        memory: The weight that the running mean of payoffs keeps in each round.
    """

    def __init__(self, memory: float = 0.5) -> None:
        super().__init__()
        self.memory = memory
        self._sizes = [0.0, 0.0]  # of the rewards of later rounds, and of first rounds

    def _on_training_start(self) -> None:
        self._recent = np.full(self.training_env.num_envs, np.nan)

    def _on_step(self) -> bool:
        rewards, dones = self.locals["rewards"], self.locals["dones"]
        if getattr(self.model, "gamma", 0.0) > 0.0:
            rewards[:] = self._scaled(rewards, False)
            return True
        payoffs, is_first = rewards.astype(float), np.isnan(self._recent)
        if is_first.any():
            rewards[is_first] = self._scaled(payoffs[is_first] - payoffs[is_first].mean(), True)
        if not is_first.all():
            rewards[~is_first] = self._scaled((payoffs - self._recent)[~is_first], False)
        recent = np.where(is_first, payoffs, payoffs + self.memory * (self._recent - payoffs))
        self._recent = np.where(dones, np.nan, recent)
        # SB3 values each cut episode's end in a call of its own, only to multiply it by 0.
        for index in np.flatnonzero(dones):
            self.locals["infos"][index]["TimeLimit.truncated"] = False
        return True

    def _scaled(self, rewards: Array, is_first: bool) -> Array:
        size = self._sizes[is_first]
        self._sizes[is_first] = size = size + (0.05 if size else 1.0) * (np.abs(rewards).mean() - size)
        return rewards / max(size, 1e-300)
