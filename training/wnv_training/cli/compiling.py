"""Explain the pause when kernels are not in the cache yet."""

from functools import cache
from typing import Any

from numba.core import event

from wnv_env.numerics.caching import cache_folder, can_cache, faults
from wnv_training.cli.progress import note


class _Announcer(event.Listener):  # type: ignore[misc,unused-ignore]
    has_spoken = False

    def on_start(self, happening: Any) -> None:
        if not self.has_spoken:
            self.has_spoken = True
            later = "So will every run." if faults else "Later runs use the cache."
            if not can_cache():
                later = f"So will every run: {cache_folder()} cannot be written. Set NUMBA_CACHE_DIR."
            note(f"Compiling for this machine, which takes some seconds. {later}")

    def on_end(self, happening: Any) -> None:
        pass


@cache
def announce_compiling() -> None:
    """Say so on standard error, once, if this process comes to compile a kernel."""
    event.register("numba:compile", _Announcer())
