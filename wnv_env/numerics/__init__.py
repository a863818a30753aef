"""Compiled building blocks of the rules and the baselines."""
