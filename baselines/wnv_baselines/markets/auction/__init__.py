"""The baselines of `auction`."""
