"""Play a baseline on many random drops of users at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wnv_baselines.policies import make_policy
from wnv_env import Market, State, batch_env
from wnv_env.arrays import Array, take

DROPS = 200
SEED = 0


@dataclass(frozen=True)
class Played:
    """The cleared rounds of one episode for each drop. `played[key]` reads the state of the last round."""

    market: Market
    rounds: list[State]

    def __getitem__(self, key: str) -> Array:
        return self.rounds[-1][key]

    def history(self, key: str) -> Array:
        """Return a key of the state in every round, with the round as the first axis."""
        return np.stack([state[key] for state in self.rounds])

    def welfare(self) -> float:
        """Return the last round's welfare, as a mean over drops."""
        return float(self.market.measures(self.rounds[-1]).welfare.mean())

    def revenue(self) -> float:
        """Return the last round's revenue, as a mean over drops."""
        return float(self.market.measures(self.rounds[-1]).revenue.mean())

    def reports(self) -> list[dict[str, Any]]:
        """Describe each drop's last round as `solve` does."""
        last = self.rounds[-1]
        return [self.market.report(take(last, np.array([row]))) for row in range(len(last["round"]))]


def play(task: str, baseline: str = "reference", drops: int = DROPS, rounds: int = 1, **keys: Any) -> Played:
    """Play `rounds` rounds from a fixed seed, so that all baselines meet the same drops."""
    batch = batch_env(task, drops, rounds=rounds, **keys)
    policy, cleared = make_policy(baseline, batch), []
    observations = batch.reset(SEED)
    while not batch.truncated:
        observations = batch.step(policy(observations))[0]
        if batch.stage == 0 and batch.cleared is not None:
            cleared.append(batch.cleared)
    return Played(batch.market, cleared)


def settling_rounds(errors: Array, tolerance: float) -> Array:
    """Return, for errors of shape `(rounds, drops)`, the round from which each drop stays within `tolerance`.

    Rounds count from 1. A drop that ends outside the tolerance gets infinity.
    """
    settled = np.logical_and.accumulate(errors[::-1] <= tolerance).sum(axis=0)
    return np.where(settled > 0, len(errors) + 1 - settled, np.inf)
