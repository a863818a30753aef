"""Check for the optional dependencies."""

from importlib.util import find_spec

from wnv_env import InputError

_MODULES = {"train": "stable_baselines3", "cluster": "distributed"}


def require(extra: str) -> None:
    """Raise an error that says what to install, unless an extra is there."""
    if find_spec(_MODULES[extra]) is None:
        raise InputError(
            f'This needs {_MODULES[extra]}. In a clone of wnv-env, run: pip install ".[{extra}]"'
        )
