"""The learners, the benchmark, and the `wnv` command.

Names load on first use, because they need torch and the command must start without it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wnv_training.learner.trainer import train
    from wnv_training.vec_env import make_vec_env

__all__ = ["make_vec_env", "train"]

_HOMES = {"make_vec_env": "vec_env", "train": "learner.trainer"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import random

    from wnv_training.extras import require

    state = random.getstate()  # Rich, which SB3 imports, draws from the caller's generator as it loads
    try:
        require("train")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    finally:
        random.setstate(state)
