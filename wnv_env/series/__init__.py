"""Measured series, read from tables that were saved as text."""

from wnv_env.series.reading import GapWarning, read_series

__all__ = ["GapWarning", "read_series"]
