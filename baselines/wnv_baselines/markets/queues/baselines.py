"""The policies of `queues`."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from wnv_baselines.baselines import Baseline, Baselines, remembered
from wnv_baselines.markets.heuristic import heuristic
from wnv_baselines.markets.queues import hindsight
from wnv_baselines.markets.queues.equilibrium import equilibrium_bids
from wnv_baselines.markets.queues.heuristic import best_bid, paced_bids
from wnv_env import State
from wnv_env.markets.queues.market import QueuesMarket
from wnv_env.markets.queues.rules import MBIT
from wnv_env.markets.queues.signals import PAST
from wnv_env.markets.queues.traffic import TERM
from wnv_env.numerics.arrays import Array

_EPISODE_KEYS = ("arrivals_bits", "capacities_bits", "terms", "budgets")
_TRUSTED_REGRET = 1e-4


class QueuesBaselines(Baselines):
    """The equilibrium in hindsight, and policies that do without the future.

    Attributes:
        max_sweeps: How long the reference may iterate in an episode.
    """

    market: QueuesMarket
    reference = "hindsight"
    in_hindsight = True
    max_sweeps = 10_000

    def _episodes(self, state: State) -> hindsight.Episodes:
        terms = state["terms"]
        return hindsight.Episodes(
            np.ascontiguousarray(state["arrivals_bits"].swapaxes(1, 2)) / MBIT,
            np.ascontiguousarray(state["capacities_bits"].swapaxes(1, 2)) / MBIT,
            terms[..., TERM.value_per_mbit].copy(),
            terms[..., TERM.deadline_rounds].astype(np.int64),
            state["budgets"],
        )

    def respond(self, state: State, rival_bids: Array) -> tuple[Array, Array]:
        """Return each MVNO's best bids against `rival_bids`, and what they earn in all.

        `state` is any state of the episodes. Bids have the shape `(rows, mvnos, rounds)`, and the rivals'
        include the standing bid.
        """
        bids, payoffs = np.empty(rival_bids.shape), np.empty(rival_bids.shape[:2])
        self.market.run(state, hindsight.best_responses, self._episodes(state), rival_bids, bids, payoffs)
        return bids, payoffs

    def best_in_hindsight(self, rounds: Sequence[State], role: str) -> Array:
        return self.respond(rounds[0], np.stack([cleared["rival_bids"] for cleared in rounds], axis=2))[1]

    @remembered(*_EPISODE_KEYS)
    def planned_bids(self, state: State) -> Array:
        """Return the equilibrium's bids, of shape `(rows, mvnos, rounds)`."""
        return equilibrium_bids(self.market, state, self._episodes(state), self.max_sweeps)

    @remembered(*_EPISODE_KEYS)
    def caveat(self, state: State) -> str | None:
        market, role = self.market, self.market.roles["mvno"]
        actions = role.to_actions(self.planned_bids(state)[..., None]).astype(np.float32)
        played, rng = [], np.random.default_rng(0)  # the market draws nothing between rounds
        for now in range(actions.shape[2]):
            cleared = market.clear(market.act(state, "mvno", actions[:, :, now]))
            played.append({key: cleared[key] for key in ("rival_bids", "bids", "mvno.reward")})
            state = market.next_round(cleared, rng)
        rivals, bids, payoffs = (np.stack([own[key] for own in played], axis=2) for key in played[0])
        regrets = self.respond(state, rivals)[1].sum(axis=1) - payoffs.sum(axis=(1, 2))
        turnover = bids.sum(axis=(1, 2))
        regrets /= np.maximum(turnover, 1e-6 * (payoffs.sum(axis=(1, 2)) + turnover) + 1e-12)
        if failed := int((regrets > _TRUSTED_REGRET).sum()):
            return (
                f"The reference did not converge to a regret below {_TRUSTED_REGRET:g} in {failed:,} of "
                f"{len(regrets):,} episodes: it reaches {regrets.max():.2g}. Either its iteration stopped "
                "short, or bids are so small beside values that float32 actions are too coarse for them. "
                "Regrets stay exact, but the reference is no exact equilibrium there."
            )
        return None

    def hindsight_bids(self, state: State) -> Array:
        """Bid this round's part of the equilibrium, whatever was played before."""
        bids = self.planned_bids(state)
        return bids[:, :, min(int(state["round"][0]), bids.shape[2] - 1), None]

    def equal_bids(self, state: State) -> Array:
        """Bid the mean of the reference's bids, over all MVNOs and rounds."""
        bids = self.planned_bids(state)
        return bids.mean(axis=(1, 2), keepdims=True).repeat(bids.shape[1], axis=1)

    def myopic_bids(self, state: State) -> Array:
        """Bid what earns the most in this round, if the rivals bid as they last did."""
        capacity = state["capacity_bits"]
        worth = state["terms"][..., TERM.value_per_mbit] * capacity / MBIT
        share = state["queue_bits"].sum(axis=2) / capacity
        bids = best_bid(share, worth, state["past_rival_bids"][..., PAST.last])
        return np.minimum(bids, state["budget_left"])[..., None]

    table: ClassVar = {
        "hindsight": Baseline({"mvno": hindsight_bids}),
        "myopic": Baseline({"mvno": myopic_bids}, informed=False),
        "heuristic": heuristic(mvno=paced_bids),
        "equal": Baseline({"mvno": equal_bids}),
    }
