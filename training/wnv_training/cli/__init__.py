"""The `wnv` command, and what only it needs."""

from wnv_training.cli.app import main

__all__ = ["main"]
