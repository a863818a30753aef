"""The exact best response over a whole episode.

Against rival bids R, delivering d of a capacity c costs R·d/(c − d). At a marginal cost of 1/z² an MVNO
therefore delivers c − z·√(R·c), if that is positive, which is linear in its *thrift* z. Its best plan keeps
one thrift from round to round, and changes it only where its queue runs empty or a deadline binds. Plans of
that shape are those of Zafer and Modiano, "A Calculus Approach to Energy-Efficient Data Transmission With
Quality-of-Service Constraints". The passes that find it, forward over the knots of a piecewise linear
function and back between bounds, follow Johnson, "A Dynamic Programming Algorithm for the Fused Lasso and
L0-Segmentation". `respond` lists the steps.

Amounts are in Mbit here, so that values are the scenario's.
"""

import math
from typing import NamedTuple

import numpy as np

from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel, inline, kernel
from wnv_env.numerics.search import find_root, next_root


class Episodes(NamedTuple):
    """All that a best response depends on, but for the rivals."""

    arrivals: Array  # (rows, mvnos, rounds)
    capacities: Array  # (rows, mvnos, rounds)
    values: Array  # (rows, mvnos), as are the next two
    deadlines: Array
    budgets: Array


class Work(NamedTuple):
    """Room for one best response."""

    knots: Array  # the thrifts at which the backlog bends, rising
    backlog: Array  # what is still queued, at each knot
    arrived: Array  # the arrivals before each round
    slopes: Array  # √(R·c) in each round
    lowest: Array  # in each round, the thrift below which the queue would run dry
    highest: Array  # and that above which bits would expire
    thrifts: Array
    rivals: Array
    bids: Array


@inline
def make_work(rounds: int) -> Work:
    """Return room for episodes of `rounds`."""
    room = np.empty((9, 2 * rounds + 2))  # a round adds at most two knots
    return Work(room[0], room[1], room[2], room[3], room[4], room[5], room[6], room[7], room[8])


@inline
def _crossing(work: Work, left: int, level: float) -> float:
    """Return the thrift between a knot and the next at which the backlog is `level`."""
    knots, backlog = work.knots, work.backlog
    part = (level - backlog[left]) / (backlog[left + 1] - backlog[left])
    return float(knots[left] + part * (knots[left + 1] - knots[left]))


@inline
def _add_knot(work: Work, count: int, thrift: float) -> int:
    """Add a knot that leaves the backlog as it is, which is flat beyond its ends. Return the new count."""
    knots, backlog, at = work.knots, work.backlog, count
    while at > 0 and knots[at - 1] > thrift:
        knots[at], backlog[at] = knots[at - 1], backlog[at - 1]
        at -= 1
    if at == count:
        backlog[at] = backlog[at - 1]
    elif at > 0:
        part = (thrift - knots[at - 1]) / (knots[at + 1] - knots[at - 1])
        backlog[at] = backlog[at - 1] + part * (backlog[at + 1] - backlog[at - 1])
    knots[at] = thrift
    return count + 1


@inline
def _serve(work: Work, count: int, fresh: float, capacity: float, slope: float, least: float) -> int:
    """Add a round's arrivals to the backlog, and take away its delivery. Return the new count of knots."""
    idle = least  # from this thrift on, the round goes unused
    if capacity > slope * least:
        if work.knots[0] > least:
            count = _add_knot(work, count, least)
        idle = capacity / slope
        count = _add_knot(work, count, idle)
    for at in range(count):
        work.backlog[at] += fresh - slope * max(idle - work.knots[at], 0.0)
    return count


@inline
def _cut_below(work: Work, count: int, least: float) -> tuple[int, float]:
    """Cut the backlog where it would be negative. Return the first knot left, and the lowest thrift."""
    first = 0
    while first < count - 1 and work.backlog[first] < 0.0:
        first += 1
    if first == 0:
        return 0, least
    first -= 1
    work.knots[first], work.backlog[first] = _crossing(work, first, 0.0), 0.0
    return first, work.knots[first]


@inline
def _cut_above(work: Work, first: int, count: int, may_wait: float, least: float) -> tuple[int, float]:
    """Cut the backlog where it is more than may wait. Return the last knot left, and the highest thrift."""
    last = count - 1
    while last >= first and work.backlog[last] > may_wait:
        last -= 1
    if last == count - 1:
        return last, math.inf
    if last < first:  # even at a marginal cost of their value, some bits expire
        work.backlog[first] = may_wait
        return first, least
    work.knots[last + 1], work.backlog[last + 1] = _crossing(work, last, may_wait), may_wait
    return last + 1, work.knots[last + 1]


@bare_kernel
def _find_bounds(arrivals: Array, capacities: Array, deadline: int, least: float, work: Work) -> None:
    """Carry the backlog forward as a piecewise linear function of the thrift, from `least` upwards.

    The thrifts at which a round's two cuts begin are that round's bounds.
    """
    rounds, knots, backlog, arrived = len(arrivals), work.knots, work.backlog, work.arrived
    most = capacities.sum()  # more can never be delivered, and would only cost precision
    knots[0], backlog[0], arrived[0], count = least, 0.0, 0.0, 1
    for now in range(rounds):
        fresh = min(arrivals[now], most)
        arrived[now + 1] = arrived[now] + fresh
        may_wait = arrived[now + 1] - arrived[max(now + 2 - deadline, 0)] if now < rounds - 1 else 0.0
        count = _serve(work, count, fresh, capacities[now], work.slopes[now], least)
        first, work.lowest[now] = _cut_below(work, count, least)
        last, work.highest[now] = _cut_above(work, first, count, may_wait, least)
        count = last + 1 - first
        for at in range(count if first else 0):
            knots[at], backlog[at] = knots[at + first], backlog[at + first]


@inline
def _choose_thrifts(work: Work, rounds: int) -> None:
    """Go back from the last round, and change the thrift only as far as each round's bounds demand."""
    thrift = math.inf
    for now in range(rounds - 1, -1, -1):
        work.thrifts[now] = thrift = min(max(thrift, work.lowest[now]), work.highest[now])


@inline
def _spend(work: Work, rounds: int, least: float) -> float:
    """Set the bids for the thrifts, each raised to `least`, and return their sum."""
    total = 0.0
    for now in range(rounds):
        work.bids[now] = max(work.slopes[now] / max(work.thrifts[now], least) - work.rivals[now], 0.0)
        total += work.bids[now]
    return total


@inline
def _keep_to_budget(work: Work, rounds: int, least: float, budget: float) -> None:
    """Lower the bids until they sum to the budget.

    Its multiplier acts as a lower value, which only raises the least thrift. See Everett, "Generalized
    Lagrange Multiplier Method for Solving Problems of Optimum Allocation of Resources".
    """
    search, spent = find_root(math.log(least), 0.25), 0.0
    while not search.done:
        spent = _spend(work, rounds, math.exp(search.x))
        search = next_root(search, spent - budget)
    for now in range(rounds if spent > budget else 0):
        work.bids[now] *= budget / spent


@inline
def _payoff(work: Work, capacities: Array, value: float) -> float:
    """Return what the bids earn. They buy no more than there is to deliver."""
    payoff = 0.0
    for now in range(len(capacities)):
        bid = work.bids[now]
        payoff += value * capacities[now] * bid / (bid + work.rivals[now]) - bid
    return payoff


@bare_kernel
def respond(episodes: Episodes, row: int, mvno: int, work: Work) -> float:
    """Set `work.bids` to an MVNO's best response to `work.rivals`, and return its payoff."""
    arrivals, capacities = episodes.arrivals[row, mvno], episodes.capacities[row, mvno]
    rounds, value, budget = len(arrivals), episodes.values[row, mvno], episodes.budgets[row, mvno]
    for now in range(rounds):
        work.slopes[now] = math.sqrt(work.rivals[now] * capacities[now])
    least = 1.0 / math.sqrt(value)  # no bit is worth a marginal cost above its value
    _find_bounds(arrivals, capacities, episodes.deadlines[row, mvno], least, work)
    _choose_thrifts(work, rounds)
    if _spend(work, rounds, least) > budget:
        _keep_to_budget(work, rounds, least, budget)
    return _payoff(work, capacities, value)


@kernel
def best_responses(
    start: int, stop: int, episodes: Episodes, rivals: Array, bids: Array, best: Array
) -> None:
    """Find each MVNO's best `bids` against `rivals`, both `(rows, mvnos, rounds)`, and what they earn."""
    rounds = rivals.shape[2]
    work = make_work(rounds)
    for row in range(start, stop):
        for mvno in range(rivals.shape[1]):
            for now in range(rounds):
                work.rivals[now] = rivals[row, mvno, now]
            best[row, mvno] = respond(episodes, row, mvno, work)
            for now in range(rounds):
                bids[row, mvno, now] = work.bids[now]
