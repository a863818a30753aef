"""The learners, the benchmark, and the `wnv` command.

Names load on first use, because some need torch and the command must start without it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wnv_training.bench.from_python import benchmark
    from wnv_training.learner.trainer import train
    from wnv_training.own_loop import RegretCallback, save_run
    from wnv_training.recipes.callbacks import FallingNoise, PayoffChanges
    from wnv_training.vec_env import make_vec_env

__all__ = [
    "FallingNoise",
    "PayoffChanges",
    "RegretCallback",
    "benchmark",
    "make_vec_env",
    "save_run",
    "train",
]

_HOMES = {
    "FallingNoise": "recipes.callbacks",
    "PayoffChanges": "recipes.callbacks",
    "RegretCallback": "own_loop",
    "benchmark": "bench.from_python",
    "make_vec_env": "vec_env",
    "save_run": "own_loop",
    "train": "learner.trainer",
}
_WITHOUT_TORCH = {"benchmark", "train"}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("wnv_env").__version__
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from wnv_training.extras import import_for, import_quietly

    home = f"{__name__}.{_HOMES[name]}"
    return getattr(import_quietly(home) if name in _WITHOUT_TORCH else import_for("train", home), name)
