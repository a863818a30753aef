"""Keep compiled kernels on disk, each in one file that is named by its fingerprint.

This replaces Numba's own cache, which misses changes in other files, trusts damaged files, and has an index
that two processes can garble. Here a file that is missing, damaged or not writable only costs a compilation.
It uses Numba's internals, but only within `_spared`, so a change in those costs no more than that either.
"""

import hashlib
import os
import pickle
import sys
import tempfile
import time
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs

from wnv_env.numerics.fingerprints import Fingerprint, Opaque

_VERSIONS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE", "USING_SVML")
_SEAL_BYTES = hashlib.sha256().digest_size
_KEPT_S = 30 * 86_400  # since a file was last used

faults: list[Exception] = []
"""What has gone wrong with Numba's internals in this process."""


def cache_folder() -> Path:
    """Return where the compiled kernels are kept."""
    return Path(numba.config.CACHE_DIR or platformdirs.user_cache_dir("wnv-env")) / "kernels"


def can_cache() -> bool:
    """Return whether a file can be written to the cache now."""
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=cache_folder(), buffering=0) as file:
            file.write(bytes(4096))
    except OSError:
        return False
    return True


def _seal(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


@cache
def _prune(folder: Path) -> None:
    """Delete the kernels and drafts that nobody has used for long. A process does so once."""
    for path in (*folder.glob("*-*.nbc"), *folder.glob("*-*.tmp")):
        with suppress(OSError):
            status = path.stat()
            if max(status.st_mtime, status.st_atime) < time.time() - _KEPT_S:
                path.unlink()


@contextmanager
def _spared() -> Iterator[None]:
    """Go on without the cache, whatever fails. Warn once if it is Numba that does not do what we expect."""
    try:
        yield
    except (OSError, Opaque):
        pass
    except Exception as error:
        faults.append(error.with_traceback(None))
        if len(faults) == 1:
            warnings.warn(
                f"wnv_env cannot cache its kernels with Numba {numba.__version__} ({error!r:.200}), so every "
                "process compiles them anew. Results are the same. Another version of Numba may mend it.",
                stacklevel=1,
            )


def keep_on_disk(dispatcher: Any) -> None:
    """Give a compiled function our cache."""
    with _spared():
        dispatcher._cache = KernelCache(dispatcher)


class KernelCache:
    """What a Numba dispatcher asks before it compiles a signature, and tells afterwards."""

    def __init__(self, dispatcher: Any) -> None:
        self._no_cache, self._dispatcher = dispatcher._cache, dispatcher
        self._paths: dict[tuple[Any, ...], Path] = {}
        self.digests: set[str] = set()  # the kernel's fingerprints at the times when it was compiled

    def __getattr__(self, name: str) -> Any:
        return getattr(self._no_cache, name)  # whatever else a later Numba asks

    @property
    def cache_path(self) -> str:
        return str(cache_folder())

    def flush(self) -> None:
        self.digests.clear()

    def _locate(self, arguments: tuple[Any, ...], context: Any) -> Path:
        kernel = self._dispatcher
        own = Fingerprint(kernel)
        self.digests.add(own.digest)
        # Symbols are named after this. Two kernels of one name, cached by two processes, must not share them.
        kernel.py_func.__qualname__ = f"{kernel.__qualname__}_{own.digest[:12]}"
        for callee in own.kernels:
            compiled_as = getattr(callee._cache, "digests", None)
            if compiled_as and compiled_as != {Fingerprint(callee).digest}:
                raise Opaque(callee)  # a constant has changed since, and the callee holds the old value
        settings = [repr(getattr(numba.config, name, None)) for name in _SETTINGS]
        whole = Fingerprint(own.digest, arguments, context.codegen().magic_tuple(), _VERSIONS, settings)
        return cache_folder() / f"{kernel.__name__.strip('<>')[:40]}-{whole.digest}.nbc"

    def load_overload(self, *question: Any, **named: Any) -> Any:
        """Return the stored result of compiling, or None."""
        with _spared():
            return self._load(*question, **named)
        return None

    def save_overload(self, *answer: Any, **named: Any) -> None:
        """Store the result of compiling, if that is possible."""
        with _spared():
            self._save(*answer, **named)

    def _load(self, signature: Any, context: Any) -> Any:
        from numba.core import compiler, sigutils

        context.refresh()
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        self._paths.pop(arguments, None)
        path = self._paths[arguments] = self._locate(arguments, context)
        stored = path.read_bytes()
        seal, payload = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
        if seal != _seal(path, payload):
            return None
        with suppress(OSError):
            os.utime(path)  # many disks do not record reads
        try:
            parts = pickle.loads(payload)
        except (ImportError, AttributeError):  # it names something of a program that is not this one
            return None
        result = compiler.CompileResult._rebuild(context, *parts)
        return result if tuple(result.signature.args) == arguments else None

    def _save(self, signature: Any, result: Any) -> None:
        from numba.core import serialize, sigutils

        path = self._paths.pop(tuple(sigutils.normalize_signature(signature)[0]), None)
        if path is None or result.lifted or result.library.has_dynamic_globals:
            return
        payload = serialize.dumps(result._reduce())
        draft = path.with_suffix(f".{uuid.uuid4().hex[:12]}.tmp")
        path.parent.mkdir(parents=True, exist_ok=True)
        _prune(path.parent)
        try:
            draft.write_bytes(_seal(path, payload) + payload)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
