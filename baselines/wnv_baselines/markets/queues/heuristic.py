"""The local heuristic: spread the queue over the time left, buy ahead when cheap, and pace the budget."""

from typing import NamedTuple

import numpy as np

from wnv_env import Role
from wnv_env.game.roles import ratios
from wnv_env.markets.queues.signals import BIDS_IN_RANGE, HORIZONS, LOAD_KNEE
from wnv_env.numerics.arrays import Array


class Knobs(NamedTuple):
    """Its constants, which `benchmarks/queues_heuristic.py` tuned for both presets together."""

    haste: float = 0.99  # times the even spread
    extra: float = 0.12  # of the band, beyond that
    price_power: float = 0.68  # how much more it buys when rivals bid less than usual
    channel_power: float = 0.77  # and when its channel is better than usual
    memory: float = 0.24  # the weight of the mean in its forecast of rival bids, beside the last
    hedge: float = 1.2  # without a budget, it expects rival bids higher by this factor
    pace: float = 2.02  # the rest set its allowance for a round
    rounds_power: float = 0.89
    duty_power: float = 0.42
    deadline_power: float = 0.51
    budget_channel_power: float = 0.52


_TUNED = Knobs()


def best_bid(share: Array, worth: Array, rival_bids: Array) -> Array:
    """Return the bid that wins `share`, or less if the whole band's `worth` does not pay for so much."""
    paying = 1.0 - np.sqrt(rival_bids / np.maximum(worth, 1e-200))
    share = np.clip(paying, 0.0, np.minimum(share, 1.0 - 1e-12))
    return rival_bids * share / (1.0 - share)


def paced_bids(observations: Array, role: Role, knobs: Knobs = _TUNED) -> Array:
    """Return each MVNO's bid, from its own observation."""
    amounts = ratios(observations)

    def seen(feature: str) -> Array:
        return role.read(amounts, feature)

    due, queued = (
        LOAD_KNEE * np.expm1(role.read(observations, name)) for name in ("log_due_*", "log_queued")
    )
    rounds_left = seen("log_rounds_left")
    last, usual, deadline = seen("last_log_rival_bids"), seen("log_mean_rival_bids"), seen("log_deadline")
    rivals, channel = last * (usual / last) ** knobs.memory, seen("log_capacity") / seen("log_mean_capacity")
    spread = np.maximum((due / HORIZONS).max(axis=1), queued / np.minimum(deadline, rounds_left))
    bargain = (usual / rivals) ** knobs.price_power * channel**knobs.channel_power
    share = np.clip((knobs.haste * spread + knobs.extra) * bargain, due[:, 0], queued)
    worth = seen("log_value") * seen("log_capacity")

    # A budget lowers the band's worth to that at which, in a usual round, it would bid its allowance.
    allowance = knobs.pace * seen("log_budget_left") / rounds_left**knobs.rounds_power
    allowance /= role.read(observations, "duty") ** knobs.duty_power * deadline**knobs.deadline_power
    paced = np.minimum(worth, (allowance + usual) ** 2 / usual * channel**knobs.budget_channel_power)
    has_budget = role.read(observations, "has_budget") > 0.0
    bids = best_bid(
        share, np.where(has_budget, paced, worth), np.where(has_budget, 1.0, knobs.hedge) * rivals
    )
    return bids[:, None] * (role.moves[0].high / BIDS_IN_RANGE)
