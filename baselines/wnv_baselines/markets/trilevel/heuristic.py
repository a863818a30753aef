"""The baseline `heuristic` of `trilevel`, from observations alone.

An observation sums up an MVNO's users. Three classes stand in for them, and each agent posts what would be
best if those were the real ones. Amounts are shares of the cell.
"""

import math
from functools import lru_cache

import numpy as np

from wnv_baselines.markets.trilevel.game import Game
from wnv_baselines.markets.trilevel.reselling import best_resales
from wnv_baselines.markets.trilevel.wholesaling import best_wholesale
from wnv_env import Role
from wnv_env.game.features import columns
from wnv_env.game.roles import ratios
from wnv_env.markets.trilevel.rules import LINK, MOVE, SERVICE, Cell
from wnv_env.markets.trilevel.signals import DEMAND, DEMANDS, KNEE, LOG_SNR_UNIT, MVNO, SPREAD_UNIT
from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel

_SUMMARY = columns(*DEMAND._fields, after=())  # one MVNO's features of demand, cut out of an observation
_CLASSES = 3
# The InP overrates the load of differing users by up to this, as the fine outweighs an idle part of the cell.
_CAUTION = 0.015


@bare_kernel
def _stand_in(summaries: Array, loads: Array, links: Array) -> None:
    """Fill in the best, a middle and the worst class, with the mean and the spread that were observed.

    The best and the worst get equal counts, which is exact for two or three users.
    """
    for index in range(len(summaries)):
        best = LOG_SNR_UNIT * summaries[index, _SUMMARY.best_log_snr]
        worst = LOG_SNR_UNIT * summaries[index, _SUMMARY.worst_log_snr]
        mean = LOG_SNR_UNIT * summaries[index, _SUMMARY.mean_log_snr]
        variance = (SPREAD_UNIT * summaries[index, _SUMMARY.spread_log_snr]) ** 2
        reach, skew = 0.5 * (best - worst), 0.5 * (best + worst) - mean
        log_snrs, parts = (best, best, best), (1.0, 0.0, 0.0)
        if reach > 0.0:
            # The part at the two ends solves reach²·ends² − total·ends + variance = 0.
            total = reach**2 + skew**2 + variance
            ends = 2.0 * variance / (total + math.sqrt(max(total**2 - 4.0 * reach**2 * variance, 0.0)))
            ends = min(max(ends, 1e-6), 1.0 - 1e-6)
            middle = min(max(mean - skew * ends / (1.0 - ends), worst), best)
            log_snrs, parts = (best, middle, worst), (0.5 * ends, 1.0 - ends, 0.5 * ends)
        for place in range(_CLASSES):
            links[index, place, LINK.log_snr] = log_snrs[place]
            links[index, place, LINK.inverse_snr] = math.exp(-log_snrs[place])
            links[index, place, LINK.count] = parts[place] * loads[index]


def _game(summaries: Array, role: Role, inp_weight: float, caution: float) -> Game:
    """Return the game of the stand-ins, for summaries of shape `(rows, mvnos, features)`."""
    (rows, mvnos, _), (subchannel, watt) = summaries.shape, role.moves
    loads = ratios(summaries[:, :, _SUMMARY.log_load])
    loads *= 1.0 + caution * np.minimum(SPREAD_UNIT * summaries[:, :, _SUMMARY.spread_log_snr], 1.0)
    links, service = np.empty((rows * mvnos, _CLASSES, len(LINK))), np.ones((rows, mvnos, len(SERVICE)))
    _stand_in(summaries.reshape(rows * mvnos, -1).copy(), loads.ravel(), links)
    worths = _price_scales(role)[MOVE.subchannel_price] * ratios(summaries[:, :, _SUMMARY.log_worth])
    weights = summaries[:, :, _SUMMARY.revenue_weight]
    service[:, :, SERVICE.max_utility], service[:, :, SERVICE.weight] = worths, weights
    fines, first = (loads * worths).sum(axis=1) / weights.min(axis=1), _CLASSES * np.arange(mvnos + 1)
    links, share_w = links.reshape(rows, -1, len(LINK)), subchannel.low / watt.low
    cell = Cell(links, service, fines, first, share_w, capacity=1.0, inp_weight=inp_weight)
    return Game(cell, role.scales, role.scales, subchannel.low, subchannel.high)


def _price_scales(role: Role) -> Array:
    """Return the prices of a subchannel and a watt that features are measured in."""
    return np.array([move.knee for move in role.moves]) / KNEE


@lru_cache(maxsize=2)  # in a frozen network, every round asks the same
def _wholesale(summaries: bytes, rows: int, inp: Role, inp_weight: float) -> Array:
    game = _game(np.frombuffer(summaries).reshape(rows, -1, len(_SUMMARY)), inp, inp_weight, _CAUTION)
    moves = np.empty((rows, 1, len(MOVE)))
    best_wholesale(0, rows, game, True, np.full((rows, 2), np.nan), moves)
    return moves[:, 0]


def post_wholesale(seen: Array, inp: Role, inp_weight: float) -> Array:
    """Post the best wholesale prices for the stand-ins."""
    distinct, copies = np.unique(seen[:, DEMANDS[0] :], axis=0, return_inverse=True)
    return _wholesale(distinct.tobytes(), len(distinct), inp, inp_weight)[copies.ravel()]


def post_resale(seen: Array, mvno: Role, inp_weight: float) -> Array:
    """Post the best resale prices for the stand-ins."""
    wholesale = ratios(seen[:, None, MVNO[0] : DEMAND[0]]) * _price_scales(mvno)
    wholesale = np.maximum(wholesale, [move.low for move in mvno.moves], order="C")
    moves = np.empty(wholesale.shape)
    best_resales(0, len(seen), _game(seen[:, None, DEMAND[0] :], mvno, inp_weight, 0.0), wholesale, moves)
    return moves[:, 0]
