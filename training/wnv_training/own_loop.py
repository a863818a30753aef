"""What a user's own Stable-Baselines3 loop lacks: a curve of regret, and a run folder."""

import os
from pathlib import Path
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback

from wnv_baselines.policies.models import misfit, warn_of_lost_preprocessing
from wnv_baselines.runs import RECORD
from wnv_env import InputError, Market
from wnv_env.engine.batch import whole_number
from wnv_env.guards.errors import suggest
from wnv_env.tasks import Task, load_market
from wnv_training.files import claim_folder, write_json
from wnv_training.learner import curve
from wnv_training.learner.checkpoints import Checkpoint
from wnv_training.learner.sb3.actors import final_actor
from wnv_training.learner.trainer import versions


def _market_with(role: str, task: Task, overrides: dict[str, Any]) -> Market:
    market = load_market(task, **overrides)
    if role not in list(market.roles):
        raise InputError(f"This scenario has no role {role!r}. {suggest(str(role), market.roles)}")
    return market


class RegretCallback(BaseCallback):
    """Log `eval/settled_regret` while a model learns: what its role could still gain, over turnover.

    The model plays every agent of the role, and the reference plays the rest, in the episodes on which
    `wnv train` measures its curve. `eval/regret` and `eval/welfare_lost` are logged too. A point is taken
    every so many steps, and at the end.

    Args:
        task: A preset's name, the path of a TOML file, or a scenario.
        role: The role that the model plays.
        every: The steps between two points, over all environments.
        **overrides: Scenario keys to replace.

    Attributes:
        curve: The points so far, each a dict with `steps` and the three figures.
    """

    def __init__(self, task: Task, role: str = "mvno", every: int = 50_000, **overrides: Any) -> None:
        super().__init__()
        self.market, self.role = _market_with(role, task, overrides), role
        self.every = whole_number("every", every, 1, 10**12)
        self.curve: list[dict[str, float]] = []

    def _on_training_start(self) -> None:
        _require_fit(self.model, self.market, self.role)
        self._last = self.model.num_timesteps

    def _on_step(self) -> bool:
        if self.num_timesteps // self.every > self._last // self.every:
            self._measure()
        return True

    def _on_training_end(self) -> None:
        self._measure()

    def _measure(self) -> None:
        self._last = steps = self.model.num_timesteps
        point = curve.role_point(self.market, self.role, self.model)
        self.curve = [*(each for each in self.curve if each["steps"] != steps), {"steps": steps} | point]
        for name, value in point.items():
            self.logger.record(f"eval/{name}", value)
        self.logger.record("time/total_timesteps", steps, exclude="tensorboard")
        self.logger.dump(steps)


def _require_fit(model: BaseAlgorithm, market: Market, role: str) -> None:
    if fault := misfit(model, market, role, None):
        raise InputError(f"This model {fault}.")


def save_run(
    model: BaseAlgorithm, out: str | os.PathLike[str], task: Task, role: str = "mvno", **overrides: Any
) -> None:
    """Write a model's policy as a run folder, which `eval`, `play`, `bench` and `others=` take without torch.

    The `VecNormalize` that is attached to the model is folded in. The folder cannot go on training: keep
    `model.save` for that. Saving again replaces the role's policy, and saving another role adds it.

    Args:
        model: PPO, A2C, SAC, TD3 or one of their kin, with an `MlpPolicy`.
        out: A new or empty folder, or one that this function wrote for the same scenario.
        task: What the model learned: a preset's name, the path of a TOML file, or a scenario.
        role: The role that the model plays.
        **overrides: Scenario keys to replace.
    """
    market, folder = _market_with(role, task, overrides), Path(out)
    if not isinstance(model, BaseAlgorithm):
        raise InputError(f"`model` must be a Stable-Baselines3 model, but is {model!r:.60}.")
    _require_fit(model, market, role)
    actor = final_actor(model, market.roles[role])
    warn_of_lost_preprocessing(model, role)
    settings = {"algo": "own", "market_version": market.version, "scenario": market.scenario.model_dump()}
    fresh = {"roles": [], "models": {}, "packages": versions(), "finished": False, "sb3_models": False}
    with claim_folder(folder, RECORD, settings, fresh, newer=["models", "sb3_models"]) as record:
        Checkpoint(actors={role: actor}).write_policies(folder)
        record["models"][role] = {"class": type(model).__name__, "steps": int(model.num_timesteps)}
        write_json(folder / RECORD, record | {"roles": list(record["models"]), "finished": True})
