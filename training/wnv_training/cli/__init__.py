"""The `wnv` command, and what only it needs."""

from wnv_training.cli.commands import main

__all__ = ["main"]
