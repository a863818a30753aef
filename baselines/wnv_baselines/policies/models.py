"""Check that a trained model is being used as it was trained."""

import warnings
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from wnv_baselines.unwrapping import layers
from wnv_env import Market
from wnv_env.game.roles import FEATURE_BOUND
from wnv_env.views.actions import Actions, GridActions
from wnv_env.views.seats import SeatView

SCORE_INSIDE = (
    "If it was trained under wrappers, `bins` or `pad`, play it in that environment, made with "
    "`metrics=True`, and call wnv_baselines.score_episodes(env)."
)
_TRANSFORMS = (
    gymnasium.ObservationWrapper,
    gymnasium.ActionWrapper,
    gymnasium.wrappers.MaxAndSkipObservation,
)
_KNOWN_LIBRARIES = ("gymnasium.", "stable_baselines3.")
_SB3 = ("stable_baselines3.", "sb3_contrib.")


def _is_box(space: Any, size: int, bound: float) -> bool:
    """Return whether a space is ours, as far as it says what it is."""
    if not isinstance(space, gymnasium.Space):
        return getattr(space, "shape", None) in (None, (size,))
    is_same_shape = isinstance(space, Box) and space.shape == (size,)
    return is_same_shape and bool(np.all(space.low == -bound) and np.all(space.high == bound))  # type: ignore[attr-defined]


def grid_of(model: Any, form: Actions | None) -> GridActions | None:
    """Return an environment's grid, if its indices are the model's actions."""
    return (
        form if isinstance(form, GridActions) and getattr(model, "action_space", None) == form.space else None
    )


def misfit(model: Any, market: Market, role: str, form: Actions | None) -> str | None:
    """Say how a model's spaces differ from a role's, if they do."""
    features, entries = len(market.roles[role].features), len(market.roles[role].moves)
    observations, actions = (getattr(model, name, None) for name in ("observation_space", "action_space"))
    if not _is_box(observations, features, FEATURE_BOUND):
        return (
            f"takes observations in {observations!s:.80}, but {role} has {features} features "
            f"within ±{FEATURE_BOUND:.0f}"
        )
    if not _is_box(actions, entries, 1.0) and grid_of(model, form) is None:
        return f"gives actions in {actions!s:.80}, but those of {role} are in Box(-1, 1, ({entries},))"
    return None


def training_layers(model: Any) -> list[Any]:
    """Return the environment that is attached to a model, and all that it wraps in this process."""
    return list(layers(model.get_env())) if hasattr(model, "get_env") else []


def _may_transform(layer: Any) -> bool:
    """Return whether a layer may change observations or actions. Of a user's own wrapper we cannot tell."""
    if isinstance(layer, _TRANSFORMS):
        return True
    if not any(kind.__name__ in ("Wrapper", "VecEnvWrapper") for kind in type(layer).__mro__):
        return False
    steps = (getattr(type(layer), name, None) for name in ("step", "step_async", "step_wait"))
    return any(step and not str(step.__module__).startswith(_KNOWN_LIBRARIES) for step in steps)


def is_from_sb3(thing: Any) -> bool:
    """Return whether this is an instance of a class of Stable-Baselines3 or sb3-contrib."""
    return any(kind.__module__.startswith(_SB3) for kind in type(thing).__mro__)


def _saw_normalised(model: Any) -> bool:
    """Return whether an SB3 model's last observations were normalised: `is_acting` is then not 0 or 1."""
    seen = getattr(model, "_last_obs", None)
    if getattr(model, "_last_original_obs", None) is None or not isinstance(seen, np.ndarray):
        return False
    return not np.isin(seen[..., 0], (0.0, 1.0)).all()


def warn_of_lost_preprocessing(model: Any, who: str) -> None:
    """Warn if a model was trained behind something that leaves its spaces alone, and that we cannot apply."""
    if _saw_normalised(model) and model.get_vec_normalize_env() is None:
        warnings.warn(
            f"The model for {who} was trained under VecNormalize, but has none attached, so it is fed raw "
            "observations. Load it with `env=VecNormalize.load(path, venv)`.",
            stacklevel=2,
        )
    wrappers = {type(layer).__name__ for layer in training_layers(model) if _may_transform(layer)}
    if wrappers:
        warnings.warn(
            f"The model for {who} was trained under {', '.join(sorted(wrappers))}, which is not applied "
            f"here. {SCORE_INSIDE}",
            stacklevel=2,
        )


def trained_seat(model: Any) -> str | None:
    """Return the agent in whose seat alone a model was trained, if its environment is still attached."""
    seats = [layer.seats for layer in training_layers(model) if isinstance(layer, SeatView)]
    names = {own.agent is not None and own.batch.agents[own.role][own.agent] for own in seats}
    return (names.pop() or None) if len(names) == 1 else None


def may_be_for_one_seat(model: Any) -> bool:
    """Return whether this is an SB3 model that is not known to have been trained for a whole role."""
    views = [layer for layer in training_layers(model) if isinstance(layer, SeatView)]
    is_model = hasattr(model, "get_env") or is_from_sb3(model)  # or its bare network, `model.policy`
    return is_model and not any(view.seats.agent is None for view in views)
