"""The path by which scripts from the first release import the timing of `wnv speed`."""

from wnv_training.cli.speed import best_rates, play_batch

__all__ = ["best_rates", "play_batch"]
