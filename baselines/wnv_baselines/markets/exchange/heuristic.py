"""The baseline `heuristic` of `exchange`, from observations alone."""

import numpy as np

from wnv_env import Role
from wnv_env.game.roles import ratios
from wnv_env.markets.exchange.signals import CHEAP, CONTROLLER, DEAR, TRADER
from wnv_env.numerics.arrays import Array

_LEAST_PRESSURE = 0.05  # or the price would fall to zero for good when nobody wants anything


def post_price(seen: Array, controller: Role, price_scale: float, parties: int) -> Array:
    """Multiply the last price by the last pressure, as users spend about the same at any price."""
    pressure = np.maximum(ratios(seen[:, CONTROLLER.last_log_pressure]), _LEAST_PRESSURE)
    moved = ratios(seen[:, CONTROLLER.last_log_price]) * pressure
    return price_scale * np.where(seen[:, CONTROLLER.has_history] > 0.0, moved, 1.0)


def ask(seen: Array, trader: Role, price_scale: float, parties: int) -> Array:
    """Ask for what the users want. Each spends between 0 and 1, with a logit near linear in the log price."""
    users, price = ratios(seen[:, TRADER.log_users]), ratios(seen[:, TRADER.log_price])
    spent = ratios(seen[:, [TRADER.log_wanted_if_cheap, TRADER.log_wanted_if_dear]]).T
    cheap, dear = np.log(spent / np.maximum(users - spent, 1e-6 * users))
    logit = cheap + (dear - cheap) * np.log(price / CHEAP) / np.log(DEAR / CHEAP)
    even_shares = users * 0.5 * (1.0 + np.tanh(0.5 * logit)) / price
    return np.minimum(even_shares / parties, 1.0) * trader.moves[0].high


def offer(seen: Array, inp: Role, price_scale: float, parties: int) -> Array:
    """Offer what the InP's own users do not want."""
    return inp.moves[0].high - ask(seen, inp, price_scale, parties)
