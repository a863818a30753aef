"""Baselines of `trilevel`. Equation numbers are those of Hu et al."""
