"""Hash everything that decides a kernel's machine code, and nothing else.

The hash follows the names that the kernel uses: the values of constants, and the code of callees, from
whichever module they come. Paths, dates, comments and the rest of those modules do not enter it.
"""

import dis
import enum
import hashlib
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}  # their versions stand for their code
_PLAIN = (bool, int, float, complex, str, bytes, slice, range, type(None), type(...), np.dtype)


class Opaque(Exception):
    """A kernel uses something whose changes we could not see, so it must not be cached."""


class Fingerprint:
    """The hash of some values, and the compiled functions that were met on the way."""

    def __init__(self, *values: Any) -> None:
        self.kernels: list[Any] = []
        self._hash = hashlib.sha256()
        self._seen: dict[int, int] = {}
        self._add(values)
        self.digest = self._hash.hexdigest()[:32]

    def _write(self, *words: Any) -> None:
        self._hash.update(repr(words).encode())

    def _add(self, value: Any) -> None:
        if isinstance(value, enum.Enum):
            self._add((type(value), value.name))
        elif isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            self._write(type(value).__name__, value.dtype, value.shape, value.strides)
            self._hash.update(value.tobytes())
        elif isinstance(value, _PLAIN):
            self._write(value)
        elif isinstance(value, tuple | list):
            self._write(len(value))
            for item in (type(value), *value):
                self._add(item)
        elif isinstance(value, dict):
            self._add(list(value.items()))
        elif isinstance(value, set | frozenset):
            self._add(sorted(value, key=repr))
        elif isinstance(value, CodeType):
            self._add_code(value, None)
        elif isinstance(value, numba.types.Omitted):
            self._add(("omitted", value.value))
        elif isinstance(value, numba.types.Type):
            self._add((type(value), value.key))
        elif isinstance(value, type):
            self._add_class(value)
        elif id(value) in self._seen:
            self._write("again", self._seen[id(value)])
        else:
            self._seen[id(value)] = len(self._seen)
            self._add_callable(value)

    def _add_class(self, kind: type) -> None:
        self._write(kind.__module__, kind.__qualname__)
        if issubclass(kind, enum.Enum):
            self._add([(member.name, member.value) for member in kind])
        elif issubclass(kind, tuple) and hasattr(kind, "_fields"):
            self._add((kind._fields, getattr(kind, "_field_defaults", None)))
        elif not _is_library(kind.__module__) or hasattr(kind, "class_type"):  # the latter is a jitclass
            raise Opaque(kind)

    def _add_callable(self, value: Any) -> None:
        home = getattr(value, "__module__", None)
        if is_jitted(value):
            self.kernels.append(value)
            self._add((value.__module__, value.__name__, sorted(value.targetoptions.items()), value.locals))
            self._add_function(value.py_func)
        elif isinstance(value, ModuleType) and _is_library(value.__name__):
            self._write(value.__name__)
        elif isinstance(value, np.ufunc) or (_is_library(home) and hasattr(value, "__name__")):
            self._write(home, value.__name__)
        elif isinstance(value, FunctionType):  # Numba has its implementation elsewhere, usually next to it
            self._add(_source(value))
            self._add_function(value)
        elif isinstance(value, numba.core.extending._Intrinsic):
            self._add_function(value._defn)
        else:
            raise Opaque(value)

    def _add_code(self, code: CodeType, docstring: str | None) -> None:
        self._write(code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames, code.co_flags)
        self._write(code.co_argcount, code.co_kwonlyargcount)
        self._add([None if constant is docstring else constant for constant in code.co_consts])

    def _add_function(self, function: FunctionType) -> None:
        self._add_code(function.__code__, function.__doc__)
        self._add((function.__defaults__, function.__kwdefaults__))
        used, attributes = _names(function.__code__)
        values = [function.__globals__.get(name, name) for name in used]  # what is not there is built in
        for value in values + [cell.cell_contents for cell in function.__closure__ or ()]:
            self._add_used(value, attributes, ())

    def _add_used(self, value: Any, attributes: list[str], within: tuple[ModuleType, ...]) -> None:
        """Add a value that a function names. Of a module, add what the function can take from it."""
        if not isinstance(value, ModuleType) or _is_library(value.__name__):
            self._add(value)
        elif value not in within:
            for name in attributes:
                if hasattr(value, name):
                    self._write(name)
                    self._add_used(getattr(value, name), attributes, (*within, value))


def _is_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _source(function: FunctionType) -> bytes:
    try:
        return Path(function.__code__.co_filename).read_bytes()
    except OSError:
        raise Opaque(function) from None


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


@cache
def _names(code: CodeType) -> tuple[list[str], list[str]]:
    """Return the global names and the attributes that some code reads."""
    steps = list(_instructions(code))
    if any(step.opname == "IMPORT_NAME" for step in steps):
        raise Opaque(code)
    return (
        sorted({step.argval for step in steps if step.opname == "LOAD_GLOBAL"}),
        sorted({step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")}),
    )
