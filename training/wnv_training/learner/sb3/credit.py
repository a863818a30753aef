"""The rewards that `wnv train` learns from: payoffs less a control variate, on a scale of one.

Payoffs carry constants and rivals' noise that dwarf what an agent's own action changes. Neither control
variate here depends on the sampled action, and neither knows the reference.
"""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np

from wnv_baselines.policies.players import ObservingPlayer
from wnv_env.engine.rounds import Player, Round
from wnv_env.numerics.arrays import Array
from wnv_env.views.seats import Seats
from wnv_training.vec_env import SeatsVecEnv


class CreditedVecEnv(SeatsVecEnv):
    """Seats whose reward is what the sampled action earned beyond the policy's mean action.

    A myopic agent is compared with its own mean action in the same round, all else being equal. For a
    patient agent that would hide how its actions shape later rounds, so it is compared with a twin episode
    in which everyone plays the mean throughout.
    """

    def __init__(self, seats: Seats, patient: bool) -> None:
        super().__init__(seats)
        self.mean_actions: Callable[[Array], Array]
        self.patient = patient
        self._scale = 0.0

    def reset(self) -> Array:
        if self.patient:
            self._twin_rng = deepcopy(self.batch.rng)
            self._twin = self.batch.market.start(self.batch.num_envs, self._twin_rng)
        return self.seats.begin().reshape(self.num_envs, -1)

    def _play(self, actions: Array) -> tuple[Array, Array]:
        mean = ObservingPlayer(self.batch.market, self.seats.role, self.mean_actions)
        means = None if self.patient else mean(self.batch.state)
        observations, rewards = self.seats.play(actions)
        if means is None:
            baseline = self._twin_payoffs(mean)
        else:
            baseline = self.seats.played.payoffs_alone(self.seats.role, means, self.seats.others)
        return observations, self._scaled(rewards - baseline)

    def _twin_payoffs(self, mean: Player) -> Array:
        market, role = self.batch.market, self.seats.role
        cleared = Round.play(market, self._twin, {**self.seats.others, role: mean}).cleared
        self._twin = market.next_round(cleared, self._twin_rng)
        return cleared[f"{role}.reward"]

    def _scaled(self, rewards: Array) -> Array:
        # Nothing is clipped: rare ruinous moves are just what a follower must learn to avoid.
        size = float(np.abs(rewards).mean())
        self._scale += (0.2 if self._scale else 1.0) * (size - self._scale)
        return rewards / max(self._scale, 1e-300)

    def _infos(self, observations: Array) -> list[dict[str, Any]]:
        # SB3 bootstraps each truncated row with a call of its own, which a discount of 0 would only waste.
        return super()._infos(observations) if self.patient else [{}] * self.num_envs
