"""What the training loop asks of `pg`."""

from collections.abc import Callable

from wnv_env import Market
from wnv_training.extras import import_for, is_installed
from wnv_training.learner.checkpoints import Checkpoint
from wnv_training.learner.pg import mirrored, patient
from wnv_training.learner.plan import Plan


def episodes_held(market: Market, plan: Plan) -> int:
    """Return the most episodes that are in memory at once, or 0 if they are few."""
    return 0 if market.discount > 0.0 else mirrored.episodes_held(market, plan)


def train_cycle(
    market: Market, plan: Plan, cycle: int, learned: Checkpoint, on_steps: Callable[[int], None]
) -> None:
    """Let all roles learn at once, and put their new states and policies into `learned`."""
    method = patient if market.discount > 0.0 else mirrored
    for role, trained in method.train_cycle(market, plan, cycle, learned.models, on_steps).items():
        learned.models[role], learned.actors[role] = trained


def model_files(market: Market, plan: Plan, learned: Checkpoint) -> dict[str, bytes]:
    """Return each role's policy as a file that `PPO.load` opens, if Stable-Baselines3 is here to write it."""
    if not is_installed("train"):
        return {}
    return dict(import_for("train", "wnv_training.learner.sb3.stack").ppo_files(market, plan, learned))
