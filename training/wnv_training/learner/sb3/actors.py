"""An SB3 model's deterministic policy as plain arrays."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import VecNormalize

from wnv_baselines.runs import Actor
from wnv_env import InputError, Role
from wnv_env.numerics.arrays import Array


def _modules(policy: Any) -> tuple[Any, list[torch.nn.Module], bool]:
    """Return a policy's feature extractor, its layers, and whether it squashes its action."""
    if isinstance(policy, ActorCriticPolicy):
        layers = [getattr(policy, "lstm_actor", None), policy.mlp_extractor.policy_net, policy.action_net]
        extractor = policy.pi_features_extractor
    elif hasattr(getattr(policy, "actor", None), "mu"):
        actor = policy.actor
        extractor, layers = actor.features_extractor, [getattr(actor, "latent_pi", None), actor.mu]
    else:
        return None, [], False
    flat = [part for layer in layers if layer is not None for part in layer.modules()]
    flat = [part for part in flat if not isinstance(part, torch.nn.Sequential)]
    if flat and isinstance(flat[-1], torch.nn.Tanh):  # TD3 squashes in a layer of its own
        flat.pop()
    return extractor, flat, policy.squash_output


def live_actor(model: Any, role: Role) -> Actor:
    """Return a model's network. It shares the model's memory on a CPU, so it follows the training."""
    extractor, modules, squashed = _modules(model.policy)
    linear, between = modules[::2], {type(module) for module in modules[1::2]}
    if not (
        type(extractor) is FlattenExtractor
        and isinstance(model.action_space, Box)
        and len(modules) % 2
        and all(type(module) is torch.nn.Linear for module in linear)
        and (between <= {torch.nn.ReLU} or between == {torch.nn.Tanh})
    ):
        raise InputError(
            "A run folder holds an MlpPolicy with ReLU or tanh, no memory and actions in a box, and this "
            "model is of another kind. Give the model itself to `evaluate`."
        )
    layers = [(each.weight.detach().cpu().numpy().T, each.bias.detach().cpu().numpy()) for each in linear]  # type: ignore[operator]
    return Actor(role.features, layers, relu=between != {torch.nn.Tanh}, squashed=squashed)


def _mean_and_spread(normaliser: Any) -> tuple[Array, Array]:
    return normaliser.obs_rms.mean, np.sqrt(normaliser.obs_rms.var + normaliser.epsilon)


def folded(layer: tuple[Array, Array], normaliser: VecNormalize) -> tuple[Array, Array]:
    """Return the layer that does to raw observations what `layer` does to normalised ones."""
    mean, spread = _mean_and_spread(normaliser)
    weights = layer[0] / spread[:, None]
    return weights, layer[1] - mean @ weights


def final_actor(model: Any, role: Role) -> Actor:
    """Return a model's policy for raw observations, with its `VecNormalize` folded in."""
    actor, normaliser = live_actor(model, role), model.get_vec_normalize_env()
    if normaliser is None or not normaliser.norm_obs:
        return actor
    mean, spread = _mean_and_spread(normaliser)
    bounds = mean + np.outer([-1.0, 1.0], normaliser.clip_obs * spread)
    layers = [folded(actor.layers[0], normaliser), *actor.layers[1:]]
    return replace(actor, layers=layers, bounds=bounds if np.isfinite(bounds).all() else None)
