"""Checks that a market keeps its contract, and that its short cuts agree with its rules."""
