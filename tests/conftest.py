"""Settings that must be in place before any library is imported, and the two test environments."""

import os

import pytest

os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"  # no test may start Ray
os.environ["MPLBACKEND"] = "agg"
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # workers of `pytest -n` would fight over cores
    os.environ.setdefault(variable, "1")


def pytest_addoption(parser):
    parser.addoption("--compat", action="store_true", help="this environment holds the extra `compat`")


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "extra(name): needs a library that only `dev` or only `compat` installs"
    )
    config.addinivalue_line("markers", "libraries: trains with an outside library; `make test` leaves it out")


def pytest_collection_modifyitems(config, items):
    """Skip by environment, never by a failed import, so that a missing library is a failure."""
    present, target = ("compat", "make test") if config.getoption("--compat") else ("dev", "make test-compat")
    for item in items:
        if (extra := item.get_closest_marker("extra")) and extra.args[0] != present:
            item.add_marker(pytest.mark.skip(reason=f"runs in `{target}`"))


@pytest.fixture
def no_display(monkeypatch):
    import matplotlib

    matplotlib.use("agg")
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE", "NO_COLOR"):
        monkeypatch.delenv(name, raising=False)
