"""Look through the wrappers and vector environments of other libraries."""

from collections.abc import Iterator
from typing import Any

# Where Gymnasium, PettingZoo, SuperSuit, SB3, Tianshou, TorchRL, skrl and RLlib keep what they wrap.
_INNER = ("env", "envs", "venv", "vec_envs", "par_env", "aec_env", "workers", "_env", "_envs", "gym_vec_env")


def layers(env: Any, seen: set[int] | None = None) -> Iterator[Any]:
    """Yield an environment and all that it wraps in this process, each once, outermost first."""
    seen = set() if seen is None else seen
    if env is None or id(env) in seen:
        return
    seen.add(id(env))
    if isinstance(env, list | tuple):
        inner = list(env)
    else:
        yield env
        own = getattr(env, "__dict__", {})  # not `getattr`, which wrappers pass on, some with a warning
        inner = [*(own.get(name) for name in _INNER), own.get("_modules", {}).get("base_env")]
    for each in inner:
        yield from layers(each, seen)
