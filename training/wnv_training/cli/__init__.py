"""The `wnv` command, and what only it needs.

This file imports nothing slow, because Ctrl-C gives a traceback until `main` has begun.
"""

import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wnv_training.cli.commands import app

__all__ = ["app", "main"]


def main() -> None:
    """Run the command that this process was started with."""
    try:
        from wnv_training.stopping import stop_on_interrupt

        stop_on_interrupt()
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        sys.exit(130)
    from wnv_training.cli.commands import run

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a Windows code page has no Greek letters
    run()


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from wnv_training.cli.commands import app

    return app
