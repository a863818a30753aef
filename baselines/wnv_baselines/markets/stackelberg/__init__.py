"""Baselines of `stackelberg`. Equation numbers are those of Ho et al."""

from wnv_baselines.markets.stackelberg.baselines import StackelbergBaselines as StackelbergBaselines
