"""Baselines of `stackelberg`. Equation numbers are those of Ho et al."""
