"""Whatever can change a kernel's machine code changes its fingerprint."""

import pytest

from wnv_env.numerics.fingerprints import Fingerprint, Opaque

HEAD = "import collections, enum, math, types, numba, numpy as np\n"
USES = "; f = numba.njit(lambda: C)"


def digest(source):
    exec(HEAD + source, names := {"__name__": "made"})
    return Fingerprint(names["f"]).digest


@pytest.mark.parametrize(
    ("source", "one", "other"),
    [
        ("f = numba.njit(lambda a, b: a % b)", "+", "-"),
        ("f = numba.njit(lambda a: a + %)", "1", "2"),
        ("f = numba.njit(lambda a: a.%)", "real", "imag"),
        ("f = numba.njit(lambda %: 0)", "a, b", "b, a"),
        ("f = numba.njit(lambda %: (a := 0))", "a", ""),
        ("f = numba.njit(lambda %: (a := 0))", "*, a", ""),
        ("f = numba.njit(lambda %: 0)", "*a", "**a"),
        ("f = numba.njit(lambda a=%: a)", "1", "2"),
        ("f = numba.njit(lambda *, a=%: a)", "1", "2"),
        ("f = numba.njit(lambda: lambda: %)", "1", "2"),
        ("C = %; f = numba.njit(lambda: lambda: C)", "1", "2"),
        ("f = numba.njit((lambda c: lambda: c)(%))", "1", "2"),
        ("f = numba.njit(lambda a: a, fastmath=%)", "True", "False"),
        ("f = numba.njit(lambda a: a, locals={'a': numba.%})", "float32", "float64"),
        ("__name__ = '%'; f = numba.njit(lambda: 0)", "one", "other"),
        ("C = %" + USES, "1", "1.0"),
        ("C = %" + USES, "((1,), 2)", "((1, 2),)"),
        ("C = %" + USES, "(1,)", "[1]"),
        ("C = {%: 1}" + USES, "1", "2"),
        ("C = {1: %}" + USES, "1", "2"),
        ("C = {%}" + USES, "1", "2"),
        ("C = np.zeros(2, %)" + USES, "np.int64", "np.float64"),
        ("C = np.ones(2) * %" + USES, "1", "2"),
        ("C = np.broadcast_to(0.0, %)" + USES, "(2, 3)", "(3, 2)"),
        ("C = np.zeros((2, 2), order='%')" + USES, "C", "F"),
        ("C = %(1.0)" + USES, "np.float64", "np.array"),
        ("C = np.%" + USES, "float32", "float64"),
        ("C = np.%" + USES, "sin", "cos"),
        ("C = %" + USES, "math", "np"),
        ("C = enum.Enum('E', 'a b').%" + USES, "a", "b"),
        ("C = enum.Enum('E', {'a': %}).a" + USES, "1", "2"),
        ("C = collections.namedtuple('P', '%')" + USES, "a b", "b a"),
        ("C = collections.namedtuple('P', 'a', defaults=[%])" + USES, "1", "2"),
        ("C = numba.extending.intrinsic(lambda _: %)" + USES, "1", "2"),
        ("a, b = numba.njit(lambda: 1), numba.njit(lambda: 2); C = a, b, %" + USES, "a", "b"),
        ("m = types.ModuleType('m'); m.c = %; f = numba.njit(lambda: m.c)", "1", "2"),
    ],
)
def test_two_kernels_that_differ_in_one_thing_have_two_fingerprints(source, one, other):
    first, again, second = (digest(source.replace("%", part)) for part in (one, one, other))
    assert first == again != second


def test_the_file_of_a_plain_callee_counts_as_its_overload_may_be_there(tmp_path):
    path, digests = tmp_path / "callee.py", set()
    for overload in ("1", "2"):
        path.write_text(f"callee = lambda: 0\noverload = lambda: {overload}")
        digests.add(digest(f"import runpy; C = runpy.run_path({str(path)!r})['callee']" + USES))
    assert len(digests) == 2


@pytest.mark.parametrize(
    "source",
    ["C = object()" + USES, "C = type('Own', (), {})" + USES, "@numba.njit\ndef f():\n    import math"],
)
def test_what_could_change_unseen_has_no_fingerprint(source):
    with pytest.raises(Opaque):
        digest(source)
