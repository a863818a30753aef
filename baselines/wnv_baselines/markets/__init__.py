"""The baselines of the six built-in markets."""

from wnv_baselines.baselines import Baselines
from wnv_baselines.markets.auction.baselines import AuctionBaselines
from wnv_baselines.markets.exchange.baselines import ExchangeBaselines
from wnv_baselines.markets.kelly.baselines import KellyBaselines
from wnv_baselines.markets.queues.baselines import QueuesBaselines
from wnv_baselines.markets.stackelberg.baselines import StackelbergBaselines
from wnv_baselines.markets.trilevel.baselines import TrilevelBaselines

BUILT_IN: dict[str, type[Baselines]] = {
    "kelly": KellyBaselines,
    "auction": AuctionBaselines,
    "stackelberg": StackelbergBaselines,
    "trilevel": TrilevelBaselines,
    "exchange": ExchangeBaselines,
    "queues": QueuesBaselines,
}
