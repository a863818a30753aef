"""The baseline `heuristic` of `stackelberg`, from observations alone. Quantities are shares of the cell."""

import numpy as np

from wnv_baselines.markets.stackelberg.pricing import demand
from wnv_env import Role
from wnv_env.markets.stackelberg.signals import BUYER, MVNO, PRICE_UNIT
from wnv_env.numerics.arrays import Array

# The log SNR of the subchannels sold when nothing binds, which is where the marginal revenue is 0.
_FREE_LOG_SNR = {True: 0.7713027, False: 2.0}


def post_prices(seen: Array, inp: Role, shannon: bool) -> Array:
    """Bisect for the SNR at which the MVNOs, each within its contract, fill the cell. Post its price."""
    log_strength, least, most = (
        seen[:, column :: len(BUYER)] for column in (BUYER.log_strength, BUYER.min_share, BUYER.max_share)
    )
    strength, log_snr = np.exp(PRICE_UNIT * log_strength), np.full((len(seen), 1), _FREE_LOG_SNR[shannon])
    for step in 0.5 ** np.arange(-5, 20):
        wanted = np.minimum(np.maximum(strength * np.exp(-log_snr - step), least), most)
        log_snr += step * (wanted.sum(axis=1, keepdims=True) >= 1.0)
    snr = np.maximum(np.exp(log_snr), strength / np.maximum(most, 1e-30))
    return np.log1p(snr) - snr / (1.0 + snr) if shannon else np.log(snr) - 1.0


def ask(seen: Array, mvno: Role, shannon: bool) -> Array:
    """Ask for the best quantity (13) at the price."""
    strength, price = np.exp(PRICE_UNIT * seen[:, [MVNO.log_strength]]), PRICE_UNIT * seen[:, [MVNO.price]]
    shares = np.empty((len(seen), 1, 1))
    demand(0, len(seen), strength, price, 1.0, shannon, shares)
    return shares[:, 0] * mvno.moves[0].high
