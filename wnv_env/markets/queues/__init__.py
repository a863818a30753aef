"""Slices with traffic, deadlines and budgets, which bid under the Kelly mechanism."""
