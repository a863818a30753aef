"""The `wnv` command, and what only it needs.

This file imports nothing slow, because Ctrl-C gives a traceback until `main` has begun.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from types import FrameType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wnv_training.cli.commands import app

__all__ = ["app", "main"]


def main() -> None:
    """Run the command in `sys.argv`. Inside another program, leave its signals and settings alone."""
    try:
        with _own_process() if _is_whole_program(sys._getframe(1)) else nullcontext():
            from wnv_training.cli.commands import run

            run()
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        sys.exit(130)


def _is_whole_program(caller: FrameType) -> bool:
    """Return whether `caller` is the top of the script that Python was started with, unlike one of `%run`."""
    outer = caller.f_back
    while outer and outer.f_globals.get("__name__") == "runpy":  # `python -m`
        outer = outer.f_back
    return outer is None and caller.f_code.co_name == "<module>"


@contextmanager
def _own_process() -> Iterator[None]:
    from wnv_training.stopping import stop_on_interrupt

    os.environ.pop("MPLBACKEND", None)  # we open no window, and a notebook's back end may not be installed
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a Windows code page has no Greek letters
    with stop_on_interrupt():
        yield


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from wnv_training.cli.commands import app

    return app
