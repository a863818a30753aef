"""Check for the optional dependencies."""

import random
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from wnv_env import InputError

_MODULES = {"train": "stable_baselines3", "cluster": "distributed"}


def is_installed(extra: str) -> bool:
    """Return whether an extra is there."""
    return find_spec(_MODULES[extra]) is not None


def require(extra: str) -> None:
    """Raise an error that says what to install, unless an extra is there."""
    if not is_installed(extra):
        raise InputError(
            f'This needs {_MODULES[extra]}. In a clone of wnv-env, run: pip install ".[{extra}]"'
        )


def import_for(extra: str, module: str) -> ModuleType:
    """Import a module that needs an extra."""
    require(extra)
    return import_quietly(module)


def import_quietly(module: str) -> ModuleType:
    """Import a module, and leave the caller's generator as it was: Rich draws from it as it loads."""
    state = random.getstate()
    try:
        return import_module(module)
    finally:
        random.setstate(state)
