"""Baselines of `exchange`. Equation numbers are those of Zhang et al."""
