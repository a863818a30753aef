"""End the command at Ctrl-C, whatever it is doing. Inside another program, nothing here touches a signal.

Python would raise KeyboardInterrupt only once a kernel or the compiler had returned, and both can swallow it.
So a thread ends the process instead. That loses nothing, since every file is replaced in one step.
"""

import multiprocessing
import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

INTERRUPTED = 130  # the exit status

undisturbed = threading.RLock()
"""Held during a short step that Ctrl-C should let finish, and held for good once the command is stopping."""

drafts: set[Path] = set()
"""The files that are being written under a passing name, to be deleted at Ctrl-C."""

_PATIENCE_S = 0.5
_RESTORE_TERMINAL = "\r\x1b[2K\x1b[?25h"  # wipe the progress bar, and show the cursor again

_is_listening = False


@contextmanager
def stop_on_interrupt() -> Iterator[None]:
    """Within this, Ctrl-C ends the process and its workers at once. Only the process's owner may ask that."""
    global _is_listening
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:  # as in a shell's background
        yield
        return
    _is_listening, before = True, _listen(_watcher().fileno())
    try:
        yield
    finally:
        _is_listening = False
        signal.set_wakeup_fd(before)
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def foreign_code() -> Iterator[None]:
    """Keep Ctrl-C working from now on, although the code that is loaded may hold the GIL or take signals."""
    if not _is_listening or os.name == "nt":
        yield
        return
    _listen(_relay())
    try:
        yield
    finally:
        _listen(_relay())


def _listen(descriptor: int) -> int:
    """Have signals written to `descriptor` as they arrive, and return where they went before."""
    signal.signal(signal.SIGINT, lambda *_: _watcher().send(bytes([signal.SIGINT])))  # if asyncio diverts it
    return signal.set_wakeup_fd(descriptor)


@cache
def _watcher() -> socket.socket:
    """Start the thread that stops the process, and return its inbox."""
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    threading.Thread(target=_watch, args=(receiver,), name="wnv-interrupt", daemon=True).start()
    return sender


@cache
def _relay() -> int:
    """Start a thread that needs no GIL, and ends the process if the watcher cannot run. Return its inbox."""
    from wnv_training.last_resort import start_relay

    return start_relay(_watcher().fileno(), 3 * _PATIENCE_S, _last_words(), INTERRUPTED)


def _last_words() -> bytes:
    return f"{_RESTORE_TERMINAL * os.isatty(2)}Stopped.\n".encode()


def _watch(receiver: socket.socket) -> None:
    while signal.SIGINT not in (numbers := receiver.recv(64)):
        if not numbers:  # Python is ending
            return
    try:
        threading.Timer(3 * _PATIENCE_S, os._exit, [INTERRUPTED]).start()  # a full pipe blocks the last words
        undisturbed.acquire(timeout=_PATIENCE_S)
        workers = multiprocessing.active_children()
        for worker in workers:
            worker.kill()
        for draft in list(drafts):
            with suppress(OSError):
                draft.unlink()
        deadline = time.monotonic() + _PATIENCE_S
        for worker in workers:
            worker.join(max(deadline - time.monotonic(), 0.0))
        with suppress(OSError):
            os.write(2, _last_words())
            if os.isatty(1):
                os.write(1, _RESTORE_TERMINAL.encode())
    finally:
        os._exit(INTERRUPTED)
