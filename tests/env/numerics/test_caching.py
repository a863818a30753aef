"""The cache of compiled kernels: never stale, never fatal, and shared by copies of the same code."""

import importlib
import os
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import llvmlite
import numba
import numpy as np
import pytest
from numba.core import compiler

from wnv_env.numerics import caching
from wnv_env.numerics.caching import cache_folder, can_cache
from wnv_env.numerics.compiling import kernel

HEAD = "import numba\nimport numpy as np\nfrom wnv_env.numerics.compiling import inline, kernel\n"
SOURCES = {
    "far": "from typing import NamedTuple\nBY_NAME = 1.0\nBY_MODULE = 10.0\nDEEP = 100.0\nUNUSED = 5\n"
    "TABLE = np.array([1000.0])\nclass Pair(NamedTuple):\n    a: float\n    b: float\n",
    "near": "from cached_far import DEEP, TABLE\n"
    "@inline\ndef callee(extra=20000.0):\n    return DEEP + TABLE[0] + extra\n",
    "top": "import cached_far\nimport cached_near\nfrom cached_far import BY_NAME\n"
    "@kernel\ndef total(pair):\n    return BY_NAME + cached_far.BY_MODULE + cached_near.callee() + pair.a\n",
}
TOTAL = 21111.0


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Return a function that imports the sources anew, from a new folder, as another process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def forget():
        for name in SOURCES:
            sys.modules.pop(f"cached_{name}", None)

    def load(old="", new=""):
        forget()
        folder = tmp_path / f"copy{len(list(tmp_path.iterdir()))}"
        folder.mkdir()
        for name, source in SOURCES.items():
            (folder / f"cached_{name}.py").write_text((HEAD + source).replace(old, new))
        monkeypatch.syspath_prepend(folder)
        return importlib.import_module("cached_top")

    yield load
    forget()


def run(module):
    """Return the kernel's result, and whether it came from the cache."""
    return module.total(module.cached_far.Pair(0.0, 0.5)), bool(module.total.stats.cache_hits)


def test_a_copy_with_other_comments_and_unused_names_shares_the_cache(load):
    assert run(load()) == (TOTAL, False)
    assert run(load("UNUSED = 5", "UNUSED = 6")) == (TOTAL, True)
    assert run(load("import numba\n", "# moved down\n\nimport numba\n")) == (TOTAL, True)


def test_every_change_that_reaches_a_kernel_compiles_it_again(load):
    run(load())
    for old, new, gain in [
        ("BY_NAME = 1.0", "BY_NAME = 2.0", 1),
        ("BY_MODULE = 10.0", "BY_MODULE = 20.0", 10),
        ("DEEP = 100.0", "DEEP = 200.0", 100),
        ("[1000.0]", "[2000.0]", 1000),
        ("extra=20000.0", "extra=30000.0", 10000),
        ("DEEP + TABLE", "-DEEP + TABLE", -200),
        ("a: float\n    b: float", "b: float\n    a: float", 0.5),
    ]:
        assert run(load(old, new)) == (TOTAL + gain, False), new


@pytest.mark.parametrize("decorator", ["numba.njit", "numba.extending.register_jitable"])
def test_callees_that_numba_compiles_itself_are_followed(load, monkeypatch, decorator):
    monkeypatch.setitem(SOURCES, "near", SOURCES["near"].replace("@inline", f"@{decorator}"))
    assert [run(load()), run(load())] == [(TOTAL, False), (TOTAL, True)]
    assert run(load("DEEP = 100.0", "DEEP = 200.0")) == (TOTAL + 100, False)


def test_a_constant_changed_at_run_time_does_not_spoil_the_cache(load):
    module = load()
    module.cached_near.callee()
    module.cached_near.DEEP = 200.0
    run(module)  # with the callee as it was compiled
    assert run(load("DEEP = 100.0", "DEEP = 200.0"))[0] == TOTAL + 100


def test_damaged_files_are_compiled_again_and_replaced(load):
    run(load())
    for damage in [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:2000] + bytes(byte ^ 1 for byte in data[2000:2100]) + data[2100:],
    ]:
        for path in cache_folder().iterdir():
            path.write_bytes(damage(path.read_bytes()))
        assert [run(load()), run(load())] == [(TOTAL, False), (TOTAL, True)]


def test_a_failed_write_leaves_nothing_and_stops_nothing(load, monkeypatch):
    def refuse(*paths):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", refuse)
    assert run(load()) == (TOTAL, False)
    assert not list(cache_folder().iterdir())


def test_kernels_run_where_there_can_be_no_cache(load):
    Path(numba.config.CACHE_DIR).write_text("a file in the folder's place")
    assert not can_cache()
    assert run(load()) == (TOTAL, False)


def test_the_name_of_a_file_has_the_arguments_the_processor_the_versions_and_the_settings(monkeypatch):
    def name(argument=numba.float64, processor="one"):
        context = SimpleNamespace(codegen=lambda: SimpleNamespace(magic_tuple=lambda: processor))
        return kernel(lambda x: x)._cache._locate((argument,), context).name

    assert name() == name()
    names = [name(), name(processor="other"), *map(name, [numba.int64, numba.float64[:], numba.float64[::1]])]
    names += [name(numba.types.Omitted(default)) for default in (1, 2)]
    for setting in "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE", "USING_SVML":
        with monkeypatch.context() as patch:
            patch.setattr(numba.config, setting, "other", raising=False)
            names.append(name())
    for version in (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__):
        with monkeypatch.context() as patch:
            patch.setattr(caching, "_VERSIONS", tuple(v.replace(version, "0") for v in caching._VERSIONS))
            names.append(name())
    assert len(set(names)) == len(names)


def test_a_file_under_another_kernels_name_is_not_loaded(load):
    run(load())
    (first,) = cache_folder().glob("total-*")
    run(load("BY_NAME = 1.0", "BY_NAME = 2.0"))
    (second,) = set(cache_folder().glob("total-*")) - {first}
    first.write_bytes(second.read_bytes())
    assert run(load()) == (TOTAL, False)


def test_files_unused_for_a_month_go_and_all_others_stay(load):
    def age(path, days):
        path.touch()
        os.utime(path, (time.time() - days * 86_400,) * 2)

    run(load())
    (used,) = cache_folder().glob("total-*")
    ages = {used.name: 40, "a-1.nbc": 31, "a-1.2.tmp": 31, "b-1.nbc": 29, "b-1.2.tmp": 0, "notes.txt": 400}
    for name, days in ages.items():
        age(cache_folder() / name, days)
    assert run(load()) == (TOTAL, True)
    assert used.stat().st_mtime > time.time() - 86_400
    caching._prune.cache_clear()  # as in a new process
    run(load("BY_NAME = 1.0", "BY_NAME = 2.0"))
    assert {name for name in ages if not (cache_folder() / name).exists()} == {"a-1.nbc", "a-1.2.tmp"}


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr(compiler.CompileResult, "_rebuild"),
        lambda patch: patch.delattr(compiler.CompileResult, "_reduce"),
        lambda patch: patch.setattr(caching.KernelCache, "_load", lambda self: None),  # other arguments
        lambda patch: patch.setattr(caching.KernelCache, "__init__", lambda self, own: own._renamed_cache),
    ],
)
def test_a_numba_with_other_internals_costs_the_cache_and_one_warning(load, monkeypatch, change):
    monkeypatch.setattr(caching, "faults", [])
    change(monkeypatch)
    with pytest.warns(UserWarning, match="cannot cache its kernels") as caught:
        assert [run(load()), run(load())] == [(TOTAL, False)] * 2
    assert len(caught) == 1
