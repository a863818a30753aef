"""Hear Ctrl-C while a user's compiled policy holds the GIL, when no line of Python can run. POSIX only."""

import os
import signal
import threading

import numba
import numpy as np
from numba.types import ExternalFunction, intc, intp, void

from wnv_env.numerics.arrays import Array
from wnv_env.numerics.compiling import bare_kernel

_SIGINT = int(signal.SIGINT)
_read = ExternalFunction("read", intp(intc, intp, intp))
_write = ExternalFunction("write", intp(intc, intp, intp))
_usleep = ExternalFunction("usleep", intc(intc))
_exit = ExternalFunction("_exit", void(intc))


@bare_kernel
def _relay(source: int, target: int, number: Array, wait_us: int, words: Array, status: int) -> None:
    while number[0] != _SIGINT:
        _read(source, number.ctypes.data, 1)
    _write(target, number.ctypes.data, 1)
    _usleep(wait_us)
    _write(2, words.ctypes.data, words.size)
    _exit(status)


def start_relay(target: int, wait_s: float, words: bytes, status: int) -> int:
    """Return a descriptor that passes SIGINT on to `target`. After `wait_s`, it ends the process itself."""
    if numba.config.DISABLE_JIT:
        return target
    source, inbox = os.pipe()
    os.set_blocking(inbox, False)
    arguments = (
        source,
        target,
        np.zeros(1, np.uint8),
        int(1e6 * wait_s),
        np.frombuffer(words, np.uint8),
        status,
    )
    _relay.compile(tuple(map(numba.typeof, arguments)))  # type: ignore[attr-defined]
    threading.Thread(target=_relay, args=arguments, name="wnv-last-resort", daemon=True).start()
    return inbox
