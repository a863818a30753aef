"""End the command at Ctrl-C, whatever it is doing.

Python would raise KeyboardInterrupt only once a kernel or the compiler had returned, and both can swallow it.
So a thread ends the process instead. That loses nothing, since every file is replaced in one step.
"""

import multiprocessing
import os
import signal
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

INTERRUPTED = 130  # the exit status

undisturbed = threading.RLock()
"""Held during a short step that Ctrl-C should let finish, and held for good once the command is stopping."""

drafts: set[Path] = set()
"""The files that are being written under a passing name, to be deleted at Ctrl-C."""

_PATIENCE_S = 0.5
_RESTORE_TERMINAL = "\r\x1b[2K\x1b[?25h"  # wipe the progress bar, and show the cursor again


def stop_on_interrupt() -> None:
    """From now on, Ctrl-C ends this process and its workers at once. Call it from the main thread."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:  # a shell started us in the background
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach())
    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=_watch, args=(receiver,), name="wnv-interrupt", daemon=True).start()


def _watch(receiver: socket.socket) -> None:
    while signal.SIGINT not in receiver.recv(64):
        pass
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
            os.write(2, f"{_RESTORE_TERMINAL * os.isatty(2)}Stopped.\n".encode())
            if os.isatty(1):
                os.write(1, _RESTORE_TERMINAL.encode())
    finally:
        os._exit(INTERRUPTED)
