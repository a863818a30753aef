"""The analytic policies, and the best responses by which regret is measured."""

from typing import ClassVar

import numpy as np

from cournot_market.market import CournotMarket
from wnv_baselines import Baseline, Baselines
from wnv_env import State


class CournotBaselines(Baselines):
    """Strategies return physical moves, of shape `(rows, agents, entries)`."""

    market: CournotMarket
    reference = "nash"

    def nash(self, state: State) -> np.ndarray:
        """Bisect for the total at which the MVNOs' first-order conditions add up to that total."""
        values = state["values"] / self.market.scenario.full_price
        low, high = np.zeros((len(values), 1)), np.ones((len(values), 1))
        for _ in range(50):
            total = (low + high) / 2.0
            shares = np.clip(values - total, 0.0, self.market.max_share)
            too_low = shares.sum(axis=1, keepdims=True) > total
            low, high = np.where(too_low, total, low), np.where(too_low, high, total)
        return shares[:, :, None]

    def lease_all(self, state: State) -> np.ndarray:
        """Lease the most that is allowed."""
        return np.full((*state["values"].shape, 1), self.market.max_share)

    def best_responses(self, state: State, role: str) -> np.ndarray:
        rivals = state["shares"].sum(axis=1, keepdims=True) - state["shares"]
        best = (state["values"] / self.market.scenario.full_price - rivals) / 2.0
        return np.clip(best, 0.0, self.market.max_share)[:, :, None]

    table: ClassVar = {
        "nash": Baseline({"mvno": nash}),
        "lease_all": Baseline({"mvno": lease_all}, informed=False),
    }
