"""SAC's settings for every id: `--conf-file wnv_training.recipes.sac` in the Zoo, and `plain_sac` here."""

import torch

from wnv_env import Market
from wnv_training.recipes.table import Recipe, aids, for_every_id, look_up

__all__ = ["hyperparams"]


def _networks(critics: int) -> Recipe:
    return {
        "net_arch": [64, 64],
        "n_critics": critics,
        "activation_fn": torch.nn.ReLU,
        "optimizer_kwargs": {"fused": True, "betas": (0.9, 0.99)},
    }


_MYOPIC: Recipe = {
    "policy": "MlpPolicy",
    "n_timesteps": 400_000,
    "n_envs": 128,
    "batch_size": 512,
    "buffer_size": 32_768,  # short, because the other agents keep changing
    "learning_starts": 0,
    "train_freq": 1,
    "gradient_steps": 1,
    "gamma": 0.0,
    "ent_coef": "auto_0.3",
    "learning_rate": "lin_0.003",
    "policy_kwargs": _networks(1),
    "env_kwargs": {"rounds": 8},
    "callback": aids(0.3, 0.05),
}
_PATIENT: Recipe = _MYOPIC | {"gamma": 0.9, "tau": 0.05, "policy_kwargs": _networks(2), "env_kwargs": {}}
_TUNED: dict[tuple[str, str], Recipe] = {
    # The reference InP is a search, which would take most of the time.
    ("trilevel", "mvno"): {"env_kwargs": {"rounds": 8, "others": {"inp": "scattered"}}},
}


def recipe(market: type[Market], role: str, is_patient: bool) -> Recipe:
    """Return the settings for a role of any market."""
    return _PATIENT if is_patient else _MYOPIC | look_up(_TUNED, market, role)


hyperparams = for_every_id(recipe)
