"""What an MVNO observes: its own queue, capacity and terms, and past rival bids. Nothing shows the future."""

import math
from typing import NamedTuple

from wnv_env.game.features import columns
from wnv_env.game.roles import bounded, log_feature
from wnv_env.markets.queues.rules import MBIT
from wnv_env.markets.queues.traffic import TERM
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline
from wnv_env.numerics.elementary import quick_log

HORIZONS = (1, 2, 3, 4, 6, 8, 12, 16)  # the queue is shown as what is due within so many rounds
DUE = tuple(f"log_due_within_{rounds}" for rounds in HORIZONS)
MVNO = columns(
    "has_history",
    *DUE,
    "log_queued",
    "log_arrived",
    "log_capacity",
    "log_mean_capacity",
    "log_value",
    "log_deadline",
    "log_mean_rate",
    "duty",
    "log_burst",
    "has_budget",
    "log_budget_left",
    "log_rounds_left",
    "last_log_rival_bids",
    "log_recent_rival_bids",
    "log_mean_rival_bids",
)
PAST = columns("last", "recent", "mean", after=())  # of rival bids
RECENT_WEIGHT = 0.25  # of the latest round, in the `recent` rival bids
LOAD_KNEE = 0.1  # features of the queue are linear up to this part of the capacity, and logarithmic above
NOMINAL_EFFICIENCY = 4.0  # bit/s/Hz
BIDS_IN_RANGE = 64.0  # the top bid, in the unit in which features show money


class Units(NamedTuple):
    """The public scales of features."""

    bits: float  # what the band carries in a round at `NOMINAL_EFFICIENCY`
    money: float
    round_s: float


class Facts(NamedTuple):
    """What changes from round to round, under the keys that the state gives it."""

    queue_bits: Array
    capacity_bits: Array
    mean_capacity_bits: Array
    budget_left: Array
    past_rival_bids: Array


@inline
def _load_feature(load: float) -> float:
    """Return bits over the capacity as a feature, which is 0 for none."""
    return bounded(quick_log(1.0 + load / LOAD_KNEE))


@bare_kernel
def show_terms(start: int, stop: int, terms: Array, budgets: Array, units: Units, view: Array) -> None:
    """Write what lasts through an episode."""
    for row in range(start, stop):
        for mvno in range(view.shape[1]):
            own, seen = terms[row, mvno], view[row, mvno]
            seen[MVNO.log_value] = log_feature(own[TERM.value_per_mbit] * units.bits / MBIT / units.money)
            seen[MVNO.log_deadline] = log_feature(own[TERM.deadline_rounds])
            seen[MVNO.log_mean_rate] = log_feature(own[TERM.mean_rate_bps] * units.round_s / units.bits)
            seen[MVNO.duty] = own[TERM.duty]
            seen[MVNO.log_burst] = log_feature(own[TERM.burst_rounds])
            seen[MVNO.has_budget] = budgets[row, mvno] < math.inf


@bare_kernel
def show_round(
    start: int, stop: int, facts: Facts, terms: Array, units: Units, now: int, rounds_left: int, view: Array
) -> None:
    """Write what an MVNO knows before it bids."""
    for row in range(start, stop):
        for mvno in range(view.shape[1]):
            queue, past, seen = facts.queue_bits[row, mvno], facts.past_rival_bids[row, mvno], view[row, mvno]
            capacity, deadline = facts.capacity_bits[row, mvno], int(terms[row, mvno, TERM.deadline_rounds])
            age, due = min(deadline, len(queue)) - 1, 0.0
            for index in range(len(HORIZONS) + 1):
                is_all = index == len(HORIZONS) or HORIZONS[index] >= rounds_left
                youngest = 0 if is_all else max(deadline - HORIZONS[index], 0)
                while age >= youngest:
                    due += queue[age]
                    age -= 1
                seen[MVNO.log_due_within_1 + index] = _load_feature(due / capacity)  # then `log_queued`
            seen[MVNO.has_history] = now > 0
            seen[MVNO.log_arrived] = _load_feature(queue[0] / capacity)
            seen[MVNO.log_capacity] = log_feature(capacity / units.bits)
            seen[MVNO.log_mean_capacity] = log_feature(facts.mean_capacity_bits[row, mvno] / units.bits)
            if seen[MVNO.has_budget]:
                seen[MVNO.log_budget_left] = log_feature(facts.budget_left[row, mvno] / units.money)
            seen[MVNO.log_rounds_left] = log_feature(rounds_left)
            seen[MVNO.last_log_rival_bids] = log_feature(past[PAST.last] / units.money)
            seen[MVNO.log_recent_rival_bids] = log_feature(past[PAST.recent] / units.money)
            seen[MVNO.log_mean_rival_bids] = log_feature(past[PAST.mean] / units.money)
