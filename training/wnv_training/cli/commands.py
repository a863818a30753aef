"""The `wnv` command. Each subcommand imports what it needs, so that `--help` answers at once."""

import io
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import typer

from wnv_training.cli import learning, scoring, showing
from wnv_training.stopping import stop_on_interrupt

app = typer.Typer(
    help="Wireless network slicing markets: solve them, train agents on them, and measure regret.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("list")(showing.list_)
app.command("solve")(scoring.solve)
app.command("eval")(scoring.evaluate)
app.command("train")(learning.train)
app.command("bench")(learning.bench)
app.command("reproduce")(showing.reproduce)
app.command("play")(showing.play)
app.command("speed")(showing.speed)


def run(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and raise SystemExit. Bad input gives status 2 and a message, without a traceback."""
    said: set[str] = set()

    def show_once(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"Warning: {message}", file=sys.stderr, flush=True)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_once
            app(arguments, prog_name="wnv")
    except MemoryError:
        cause = "this machine ran out of memory. Use fewer users, operators, --episodes or --workers."
    except Exception as error:
        from wnv_env import InputError
        from wnv_training.own_policies import blame

        cause = blame(error)
        if not cause and not isinstance(error, InputError):
            raise
        cause = cause or str(error)
    print(f"Error: {cause}", file=sys.stderr)
    sys.exit(2)


def main() -> None:
    """Run the command that this process was started with."""
    stop_on_interrupt()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a Windows code page has no Greek letters
    run()
