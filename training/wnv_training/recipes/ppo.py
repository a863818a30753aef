"""PPO's settings for every id: `--conf-file wnv_training.recipes.ppo` in the Zoo, and `plain_ppo` here."""

import math

import torch

from wnv_env import Market
from wnv_training.recipes.optimiser import SoapOptimiser
from wnv_training.recipes.table import Recipe, aids, falling_noise, for_every_id, look_up

__all__ = ["hyperparams"]


def _networks(policy: list[int], critic: list[int]) -> Recipe:
    return {
        "net_arch": {"pi": policy, "vf": critic},
        "activation_fn": torch.nn.ReLU,
        "optimizer_class": SoapOptimiser,
    }


_MYOPIC: Recipe = {
    "policy": "MlpPolicy",
    "n_timesteps": 1_000_000,
    "n_envs": 32,
    "n_steps": 256,
    "batch_size": 1024,
    "n_epochs": 2,
    "gamma": 0.0,
    "learning_rate": "lin_0.003",
    "policy_kwargs": _networks([64, 64], [32]),
    "normalize": {"norm_reward": False, "clip_obs": math.inf, "epsilon": 1e-4},
    "env_kwargs": {"rounds": 8},
    "callback": aids(0.2, 0.02),
}
_PATIENT: Recipe = _MYOPIC | {
    "n_timesteps": 8_000_000,
    "n_envs": 64,
    "batch_size": 2048,
    "gae_lambda": 0.65,
    "policy_kwargs": _networks([64, 64], [128, 128]),
    "normalize": _MYOPIC["normalize"] | {"norm_reward": True},
    "env_kwargs": {},
    "callback": [falling_noise(0.2, 0.08)],
}
# A leader's payoff has kinks where followers drop out, which a small network rounds off.
_LEADER: Recipe = {"policy_kwargs": _networks([64, 64, 64], [32]), "callback": aids(0.15, 0.006)}
_TUNED: dict[tuple[str, str], Recipe] = {
    ("auction", "mvno"): {"n_timesteps": 3_000_000, "callback": aids(0.12, 0.015)},
    ("auction", "inp"): {"n_timesteps": 1_500_000, "callback": aids(0.2, 0.01)},
    ("stackelberg", "inp"): _LEADER | {"n_timesteps": 3_000_000},
    ("trilevel", "inp"): _LEADER | {"n_timesteps": 2_000_000},
    # The reference InP is a search, which would take most of the time.
    ("trilevel", "mvno"): {
        "env_kwargs": {"rounds": 8, "others": {"inp": "scattered"}},
        "callback": aids(0.2, 0.01),
    },
    **{("exchange", role): {"callback": aids(0.3, 0.03)} for role in ("controller", "inp", "mvno")},
}


def recipe(market: type[Market], role: str, is_patient: bool) -> Recipe:
    """Return the settings for a role of any market."""
    return _PATIENT | {"gamma": market.discount} if is_patient else _MYOPIC | look_up(_TUNED, market, role)


hyperparams = for_every_id(recipe)
