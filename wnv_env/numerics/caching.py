"""Keep compiled kernels on disk, each in one file that is named by its fingerprint.

This replaces Numba's own cache, which misses changes in other files, trusts damaged files, and has an index
that two processes can garble. Here a file that is missing, damaged or not writable only costs a compilation.
"""

import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import compiler, serialize, sigutils

from wnv_env.numerics.fingerprints import Fingerprint, Opaque

_VERSIONS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE", "USING_SVML")
_SEAL_BYTES = hashlib.sha256().digest_size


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


class KernelCache:
    """What a Numba dispatcher asks before it compiles a signature, and tells afterwards."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._paths: dict[tuple[Any, ...], Path] = {}
        self.digests: set[str] = set()  # the kernel's fingerprints at the times when it was compiled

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

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored result of compiling, or None."""
        context.refresh()
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        self._paths.pop(arguments, None)
        with suppress(Exception):  # whatever is wrong, compiling mends it
            path = self._paths[arguments] = self._locate(arguments, context)
            stored = path.read_bytes()
            seal, payload = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
            if seal == _seal(path, payload):
                result = compiler.CompileResult._rebuild(context, *pickle.loads(payload))
                return result if tuple(result.signature.args) == arguments else None
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store the result of compiling, if that is possible."""
        path = self._paths.pop(tuple(sigutils.normalize_signature(signature)[0]), None)
        if path is None or result.lifted or result.library.has_dynamic_globals:
            return
        draft = path.with_suffix(f".{uuid.uuid4().hex[:12]}.tmp")
        try:
            with suppress(Exception):
                payload = serialize.dumps(result._reduce())
                path.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(_seal(path, payload) + payload)
                os.replace(draft, path)
        finally:
            with suppress(OSError):
                draft.unlink()
