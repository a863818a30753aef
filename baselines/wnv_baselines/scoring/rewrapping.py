"""Find the wrappers that may have changed the reward, which scores know nothing of."""

import re
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np

from wnv_baselines.unwrapping import layers

_LIBRARIES = (
    *("gymnasium", "pettingzoo", "supersuit", "stable_baselines3", "sb3_contrib", "tianshou", "torchrl"),
    *("skrl", "ray", "agilerl", "wnv_env", "wnv_training"),
)
_STEPS = "step", "step_wait", "last", "reward", "rewards"
_SAMPLES = np.array([-300.0, -0.7, 0.02, 1.0, 5000.0])


def _is_about_rewards(name: str) -> bool:
    return "reward" in name.lower() and name != "NormalizeReward"


def _only_scales(layer: Any) -> bool:
    """Return whether this is Gymnasium's `TransformReward`, with a positive factor for its function."""
    if type(layer) not in (gymnasium.wrappers.TransformReward, gymnasium.wrappers.vector.TransformReward):
        return False
    try:
        factors = np.ravel([layer.func(reward) / reward for reward in _SAMPLES])
    except Exception:  # it wants other rewards than these
        return False
    return bool(factors[0] > 0.0 and np.allclose(factors, factors[0], atol=0.0))


def _is_users_own(layer: Any) -> bool:
    methods = filter(callable, (getattr(type(layer), name, None) for name in _STEPS))
    return any(str(getattr(own, "__module__", "")).partition(".")[0] not in _LIBRARIES for own in methods)


def _in_workers(layer: Any) -> Iterator[str]:
    """Yield the suspects among the wrappers in other processes, of which we learn only the names."""
    kinds = {kind.__name__ for kind in type(layer).__mro__}
    ask = layer.call if "AsyncVectorEnv" in kinds else layer.env_method if "SubprocVecEnv" in kinds else None
    for text in ask("__str__") if ask else ():
        for name in re.findall(r"<(\w+)(?=<)", text):
            is_known = name in (*gymnasium.wrappers.__all__, "Monitor", "SeatEnv")
            if _is_about_rewards(name) or not is_known:
                yield name


def _suspects(env: Any) -> Iterator[str]:
    for layer in layers(env):
        yield from _in_workers(layer)
        is_torchrl = type(layer).__name__ == "TransformedEnv"
        names = [type(own).__name__ for own in (layer, *(layer.transform.modules() if is_torchrl else ()))]
        if not _only_scales(layer):
            yield from (
                name
                for name in names
                if _is_about_rewards(name) and name not in ("RewardSum", "RewardScaling")
            )
            yield from names[: _is_users_own(layer)]


def reward_note(env: Any) -> list[str]:
    """Return a note if a wrapper may have done more to the reward than scale it."""
    if not (names := sorted(set(_suspects(env)))):
        return []
    return [
        f"{', '.join(names)} may have changed the reward, but these figures are of the market's own payoff. "
        "To score another payoff, subclass the market and change its `clear`: see Extending in the manual."
    ]
