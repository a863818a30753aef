"""Settings that must be in place before any library is imported. Subprocesses inherit them."""

import os

os.environ["RAY_ENABLE_AUTO_CONNECT"] = "0"  # no test may start Ray
os.environ["MPLBACKEND"] = "agg"
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # workers of `pytest -n` would fight over cores
    os.environ.setdefault(variable, "1")
