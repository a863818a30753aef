"""The table of each market's baselines."""

from wnv_baselines.baselines import Baselines
from wnv_baselines.markets import BUILT_IN
from wnv_env import InputError, Market
from wnv_env.registry import market_type

_BASELINES: dict[str, type[Baselines]] = dict(BUILT_IN)


def register_baselines(market: str, baselines: type[Baselines]) -> None:
    """Give a registered market its baselines, so that it can be solved, evaluated and trained on."""
    market_type(market)
    if market in _BASELINES:
        raise InputError(f"The market {market!r} has its baselines already.")
    _BASELINES[market] = baselines


def _baselines_type(market: str) -> type[Baselines]:
    market_type(market)
    if market not in _BASELINES:
        raise InputError(f"The market {market!r} has no baselines: call wnv_baselines.register_baselines.")
    return _BASELINES[market]


def baselines_of(market: Market) -> Baselines:
    """Return the baselines of a market's scenario."""
    return _baselines_type(market.name)(market)


def list_baselines(market: str) -> dict[str, bool]:
    """Return the names of a market's baselines, each with whether it is informed (or else local)."""
    analytic = {name: baseline.informed for name, baseline in _baselines_type(market).table.items()}
    return analytic | {"constant": False, "random": False}
