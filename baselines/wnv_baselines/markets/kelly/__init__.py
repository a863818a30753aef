"""Baselines of `kelly`. Equation numbers are those of Tun et al."""
