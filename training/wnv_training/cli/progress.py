"""Show on standard error that work goes on, in a terminal or in a log. A notebook gets a bar in its cell."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from datetime import timedelta
from html import escape

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

_FIRST_BEAT_S, _SLOWEST_BEAT_S = 3.0, 30.0
_NOTEBOOK_BEAT_S = 0.25

Update = Callable[[float, str], None]


def note(message: object) -> None:
    """Tell the user something that is not a result."""
    print(f"{message}\n", end="", file=sys.stderr, flush=True)  # in one piece, as two threads speak


def in_notebook() -> bool:
    """Return whether this is a Jupyter kernel, or another that can show HTML."""
    return Console().is_jupyter


@contextmanager
def progress_bar(title: str) -> Iterator[Update]:
    """Yield `update(fraction, status)`. The time shown moves even while one kernel runs.

    Whatever is printed meanwhile, as by a user's policy, is no result and goes to standard error.
    """
    if in_notebook():
        with _cell_bar(title) as update:
            yield update
        return
    console = Console(stderr=True)
    is_live = sys.stderr.isatty() and console.is_terminal and not console.is_dumb_terminal
    with _bar(title, console) if is_live else _lines(title) as update, redirect_stdout(sys.stderr):
        yield update


@contextmanager
def _bar(title: str, console: Console) -> Iterator[Update]:
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.fields[status]}", markup=False),
    )
    with Progress(*columns, console=console, transient=True) as progress:
        bar = progress.add_task(title, total=None, status="")

        def update(fraction: float, status: str = "") -> None:
            if len(status) > console.width // 2:  # it would be cut short beside the bar
                note(status)
                status = ""
            progress.update(bar, total=1.0, completed=fraction, status=status)

        yield update


@contextmanager
def _cell_bar(title: str) -> Iterator[Update]:
    """Show an HTML bar, since Rich's needs ipywidgets."""
    from IPython.display import display

    began, due = time.monotonic(), 0.0

    def bar(fraction: float, status: str) -> dict[str, str]:
        text = f"{fraction:.0%} {timedelta(seconds=round(time.monotonic() - began))} {status}"
        html = f'{escape(title)} <progress value="{fraction:.3f}"></progress> {escape(text)}'
        return {"text/plain": f"{title}: {text}", "text/html": html}

    shown = display(bar(0.0, ""), raw=True, display_id=True)

    def update(fraction: float, status: str = "") -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _NOTEBOOK_BEAT_S
            shown.update(bar(fraction, status), raw=True)

    yield update
    shown.update(bar(1.0, ""), raw=True)


@contextmanager
def _lines(title: str) -> Iterator[Update]:
    """Print a line when the status changes, and others at growing intervals."""
    began, ended = time.monotonic(), threading.Event()
    done: float | None = None
    latest = ""

    def show(status: str) -> None:
        elapsed = timedelta(seconds=round(time.monotonic() - began))
        note(f"{title}:{'' if done is None else f' {done:4.0%}'}  {elapsed}  {status}".rstrip())

    def beat() -> None:
        while not ended.wait(min(max((time.monotonic() - began) / 5.0, _FIRST_BEAT_S), _SLOWEST_BEAT_S)):
            show("")

    def update(fraction: float, status: str = "") -> None:
        nonlocal done, latest
        done = fraction
        if status and status != latest:
            show(status)
        latest = status

    heart = threading.Thread(target=beat, name="wnv-progress", daemon=True)
    heart.start()
    try:
        yield update
    finally:
        ended.set()
        heart.join()
