"""Baselines of `exchange`. Equation numbers are those of Zhang et al."""

from wnv_baselines.markets.exchange.baselines import ExchangeBaselines as ExchangeBaselines
