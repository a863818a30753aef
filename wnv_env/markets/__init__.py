"""The six built-in markets."""

from wnv_env.game.market import Market
from wnv_env.markets.auction.market import AuctionMarket
from wnv_env.markets.exchange.market import ExchangeMarket
from wnv_env.markets.kelly.market import KellyMarket
from wnv_env.markets.queues.market import QueuesMarket
from wnv_env.markets.stackelberg.market import StackelbergMarket
from wnv_env.markets.trilevel.market import TrilevelMarket

__all__ = [
    "BUILT_IN",
    "AuctionMarket",
    "ExchangeMarket",
    "KellyMarket",
    "QueuesMarket",
    "StackelbergMarket",
    "TrilevelMarket",
]

BUILT_IN: list[type[Market]] = [
    KellyMarket,
    AuctionMarket,
    StackelbergMarket,
    TrilevelMarket,
    ExchangeMarket,
    QueuesMarket,
]
