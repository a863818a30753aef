"""The `wnv` command, and what only it needs."""

from wnv_training.cli.commands import app, main

__all__ = ["app", "main"]
