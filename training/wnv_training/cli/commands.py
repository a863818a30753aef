"""The `wnv` command. Each subcommand imports what it needs, so that `--help` answers at once."""

import errno
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any

import typer

from wnv_training.cli import exploiting, learning, scoring, showing

app = typer.Typer(
    help="Wireless network slicing markets: solve them, train agents on them, and measure regret.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from wnv_env import __version__

        print(f"wnv-env {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
    modules: Annotated[
        list[str] | None,
        typer.Option(
            "--import",
            metavar="FILE.py",
            help="First import this file or module, for the markets that it registers.",
        ),
    ] = None,
) -> None:
    for module in modules or []:
        from wnv_training.own_policies import import_markets

        import_markets(module)


app.command("list")(showing.list_)
app.command("solve")(scoring.solve)
app.command("eval")(scoring.evaluate)
app.command("exploit")(exploiting.exploit)
app.command("check")(scoring.check)
app.command("train")(learning.train)
app.command("bench")(learning.bench)
app.command("reproduce")(showing.reproduce)
app.command("play")(showing.play)
app.command("speed")(showing.speed)

_LESS_MEMORY = {
    **dict.fromkeys(("eval", "exploit"), "Use fewer users, operators or --episodes."),
    "bench": "Use fewer users, operators, --episodes or --workers.",
    **dict.fromkeys(("list", "reproduce", "speed"), "Close other programs."),
}
_NO_SPACE = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


def _drop_unwritten() -> None:
    """Close a standard output that takes no more, or Python would try it again as it ends."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            sys.stdout.close()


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
            try:
                app(arguments, prog_name="wnv")
            finally:
                with suppress(BrokenPipeError):
                    sys.stdout.flush()  # so that a full disk shows here, and not as Python ends
    except MemoryError:
        names = [own.name for own in app.registered_commands]
        command = next(
            (word for word in (sys.argv[1:] if arguments is None else arguments) if word in names), ""
        )
        cause = (
            f"this machine ran out of memory. {_LESS_MEMORY.get(command, 'Use fewer users or operators.')}"
        )
    except SystemExit as end:
        policies = sys.modules.get("wnv_training.own_policies")  # too slow to import for `--help`
        if not (cause := policies.blame(end) if policies else ""):
            raise
    except Exception as error:
        from wnv_env import InputError
        from wnv_training.own_policies import blame

        cause = blame(error)
        if not cause and isinstance(error, OSError) and error.errno in _NO_SPACE:
            cause = f"cannot write {error.filename or 'the results'}: {error.strerror}."
            _drop_unwritten()
        if not cause and not isinstance(error, InputError):
            raise
        cause = cause or str(error)
    print(f"Error: {cause}", file=sys.stderr)
    sys.exit(2)
