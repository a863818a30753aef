"""The bids from which nobody has any regret in hindsight, by damped best responses."""

import math
from typing import NamedTuple

import numpy as np

from wnv_baselines.markets.queues.hindsight import Episodes, Work, make_work, respond
from wnv_env import State
from wnv_env.markets.queues.market import QueuesMarket
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import inline, kernel

_TOLERANCE = 1e-9  # the iteration stops when best responses differ from the bids by this part of their sum
_FIRST_STEP, _LEAST_STEP = 0.8, 0.05
_FIRST_PATIENCE = 8  # sweeps without progress, after which the step shrinks
_MARGIN = 4e-7  # about the relative error of a bid, and of its rivals', from float32 actions


class Setting(NamedTuple):
    """The constants of an iteration."""

    standing_bid: float
    grain: float  # the most that a float32 action takes from a bid near 0
    max_sweeps: int
    budgets: Array  # in full. The episodes' own are overwritten with what the grains leave of them.


@inline
def _sweep(episodes: Episodes, row: int, setting: Setting, step: float, bids: Array, work: Work) -> float:
    """Move each MVNO in turn towards its best response. Return how far off they were, over all bids."""
    mvnos, rounds = bids.shape
    totals, distance, turnover = bids.sum(axis=0), 0.0, 1e-300
    for mvno in range(mvnos):
        grains = 0.0
        for now in range(rounds):
            others = max(totals[now] - bids[mvno, now], 0.0)
            work.rivals[now] = (others + setting.standing_bid) * (1.0 + _MARGIN)
            grains += min(bids[mvno, now], setting.grain)
        episodes.budgets[row, mvno] = max(setting.budgets[row, mvno] - grains, 0.0)
        respond(episodes, row, mvno, work)
        for now in range(rounds):
            best = work.bids[now] + min(work.bids[now], setting.grain)
            change = best - bids[mvno, now]
            distance += abs(change)
            turnover += max(best, bids[mvno, now])
            bids[mvno, now] += step * change
            totals[now] += step * change
    return distance / turnover


@kernel
def _iterate(start: int, stop: int, episodes: Episodes, setting: Setting, bids: Array) -> None:
    work = make_work(bids.shape[2])
    for row in range(start, stop):
        step, patience, nearest, stalled = _FIRST_STEP, _FIRST_PATIENCE, math.inf, 0
        for _ in range(setting.max_sweeps):
            distance = _sweep(episodes, row, setting, step, bids[row], work)
            if distance <= _TOLERANCE:
                _sweep(episodes, row, setting, 1.0, bids[row], work)  # damping leaves no bid at 0
                break
            stalled += 1
            if distance < 0.99 * nearest:
                nearest, stalled = distance, 0
            elif stalled == patience:
                step, nearest, stalled = 0.6 * step, math.inf, 0
                if step < _LEAST_STEP:  # the bids do not swing, but creep
                    step, patience = _FIRST_STEP, 4 * patience


def equilibrium_bids(market: QueuesMarket, state: State, episodes: Episodes, max_sweeps: int) -> Array:
    """Return the bids, of shape `(rows, mvnos, rounds)`, which stay good when rounded to float32 actions.

    A bid that is rounded down lets bits expire, which costs far more than a bid slightly too high. So
    everyone answers slightly higher rival bids, adds a grain, and sets the grains aside from its budget.
    """
    bids = np.zeros(episodes.arrivals.shape)
    grain = 0.5 * market.roles["mvno"].to_moves([np.nextafter(np.float32(-1.0), np.float32(0.0))]).item()
    setting = Setting(market.scenario.standing_bid, grain, max_sweeps, episodes.budgets)
    market.run(state, _iterate, episodes._replace(budgets=episodes.budgets.copy()), setting, bids)
    return bids
