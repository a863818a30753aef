"""The public path of `wnv play` as a function."""

from wnv_training.cli.play import play

__all__ = ["play"]
