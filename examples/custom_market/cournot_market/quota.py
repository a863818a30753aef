"""Cournot with a quota for the whole episode. Rounds then hang together, and regret is in hindsight."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from cournot_market.baselines import CournotBaselines
from cournot_market.market import CournotMarket, CournotScenario
from wnv_baselines import Baseline
from wnv_env import Key, State


class QuotaScenario(CournotScenario):
    """`quota` is the most that an MVNO's shares may add up to in an episode."""

    market: str = "quota"
    quota: Annotated[float, Field(ge=1e-3, le=1e6)] = 4.0


class QuotaMarket(CournotMarket):
    """A lease is cut to what is left of the quota."""

    name = "quota"
    scenario_type = QuotaScenario
    presets = Path(__file__).with_name("quota_scenarios")
    default_preset = "moving"
    seats: ClassVar = {"mvno": "moving"}
    is_memoryless = False
    needs_horizon = True
    discount = 0.99
    features: ClassVar = [*CournotMarket.features, "quota_left", "time_left"]
    state_keys: ClassVar = CournotMarket.state_keys | {
        "left": Key("mvnos", "share × round", "what is left of its quota")
    }
    scenario: QuotaScenario

    def draw(self, state: State, rng: np.random.Generator) -> State:
        return self._open(state, np.full((len(state["round"]), len(self.parties)), self.scenario.quota))

    def clear(self, state: State) -> State:
        leases = np.minimum(state["mvno.moves"], state["left"][:, :, None])
        return super().clear(state | {"mvno.moves": leases})

    def carry(self, state: State, rng: np.random.Generator) -> State:
        return self._open(super().carry(state, rng), state["left"] - state["shares"])

    def _open(self, state: State, left: np.ndarray) -> State:
        state = self.mvno.show(state | {"left": left}, "quota_left", left / self.scenario.quota)
        return self.mvno.show(state, "time_left", 1.0 - state["round"][:, None] / self.rounds)


class QuotaBaselines(CournotBaselines):
    """The reference only sets the scale of regret here, as we know no equilibrium."""

    market: QuotaMarket
    reference = "paced"
    is_equilibrium = False
    in_hindsight = True

    def paced(self, state: State) -> np.ndarray:
        """Lease as if there were no quota, but no more than an even part of what is left."""
        rounds_left = np.maximum(self.market.rounds - state["round"], 1)[:, None]
        return np.minimum(self.nash(state), (state["left"] / rounds_left)[:, :, None])

    def best_in_hindsight(self, rounds: Sequence[State], role: str) -> np.ndarray:
        """Bisect for the shadow price at which each MVNO's best leases just fit its quota."""
        scenario = self.market.scenario
        values, shares = (np.array([cleared[key] for cleared in rounds]) for key in ("values", "shares"))
        margins = values - scenario.full_price * (shares.sum(axis=2, keepdims=True) - shares)
        low, high = np.zeros(margins.shape[1:]), np.maximum(margins.max(axis=0), 0.0)
        for _ in range(50):
            shadow = (low + high) / 2.0
            best = np.clip((margins - shadow) / (2.0 * scenario.full_price), 0.0, self.market.max_share)
            too_low = best.sum(axis=0) > scenario.quota
            low, high = np.where(too_low, shadow, low), np.where(too_low, high, shadow)
        return ((margins - scenario.full_price * best) * best).sum(axis=0)

    table: ClassVar = {
        "paced": Baseline({"mvno": paced}),
        "myopic": Baseline({"mvno": CournotBaselines.nash}),
    }
