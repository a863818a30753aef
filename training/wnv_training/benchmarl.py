"""Any market as a task of BenchMARL. Only this module needs that library."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wnv_env import InputError, batch_env
from wnv_env.numerics.arrays import Array
from wnv_env.scenario.memory import copies_set_by
from wnv_env.tasks import Task
from wnv_env.views.actions import Bins, GridActions

try:
    from benchmarl.environments import TaskClass
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        f"{error}. This needs BenchMARL: pip install benchmarl", name=error.name
    ) from None

import torch
from tensordict import TensorDict
from torchrl.data import Composite
from torchrl.envs import EnvBase, ExplorationType, set_exploration_type

from wnv_training.torchrl_env import AllRoles, MarketEnv

__all__ = ["MarketTask", "policies"]


class MarketTask(TaskClass):  # type: ignore[misc,unused-ignore]
    """A task for BenchMARL's `Experiment`. Each role is a group, and a step is one stage of a round.

    Args:
        task: A preset's name, the path of a TOML file, or a scenario.
        metrics: Whether BenchMARL logs each round's figures, and `score_episodes(experiment.test_env)` works.
        reward: `"payoff"`, or `"regret"` for minus the agent's regret over the reference's turnover.
        bins: Makes actions discrete, as IQL, VDN and QMIX need. It is that of `wnv_env.parallel_env`.
        **overrides: Scenario keys to replace, and `threads` as in `wnv_env.batch_env`.
    """

    def __init__(
        self,
        task: Task,
        *,
        metrics: bool = False,
        reward: str = "payoff",
        bins: Bins = None,
        **overrides: Any,
    ) -> None:
        config = {"task": task, "metrics": metrics, "reward": reward, "bins": bins, **overrides}
        view = _open(1, **config)  # bad input fails here, before BenchMARL has made a folder
        if len({isinstance(form, GridActions) for form in view.forms.values()}) > 1:
            raise InputError(f"BenchMARL needs `bins` for all roles or for none: {', '.join(view.forms)}.")
        market = view.batch.market.name
        scenario = Path(task).stem if isinstance(task, str | Path) else "custom"
        name = market if scenario == market else f"{market}_{scenario}"
        super().__init__(re.sub(r"\W", "_", name), config)  # the name becomes part of a folder's

    @staticmethod
    def env_name() -> str:
        return "wnv"

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any
    ) -> Callable[[], EnvBase]:
        return partial(_make_env, dict(self.config), num_envs, seed, device)

    def supports_continuous_actions(self) -> bool:
        return self.config["bins"] is None

    def supports_discrete_actions(self) -> bool:
        return self.config["bins"] is not None

    def max_steps(self, env: EnvBase) -> int:
        return env.steps

    def has_render(self, env: EnvBase) -> bool:
        return False

    def group_map(self, env: EnvBase) -> dict[str, list[str]]:
        return env.group_map

    def observation_spec(self, env: EnvBase) -> Composite:
        return _by_role(env, "observation")

    def info_spec(self, env: EnvBase) -> Composite | None:
        return _by_role(env, "info") if self.config["metrics"] else None

    def state_spec(self, env: EnvBase) -> Composite:
        return Composite(state=env.full_observation_spec_unbatched["state"].clone())

    def action_spec(self, env: EnvBase) -> Composite:
        return env.full_action_spec_unbatched

    def action_mask_spec(self, env: EnvBase) -> None:
        return None


def _by_role(env: EnvBase, key: str) -> Composite:
    whole = env.full_observation_spec_unbatched
    return Composite(
        {role: Composite({key: whole[role, key].clone()}, shape=whole[role].shape) for role in env.group_map}
    )


def _open(num_envs: int, task: Task, metrics: bool, reward: str, bins: Bins, **overrides: Any) -> AllRoles:
    with copies_set_by(None):  # the number comes from the experiment's configuration
        return AllRoles(batch_env(task, num_envs, **overrides), metrics, reward, bins)


def _make_env(config: dict[str, Any], num_envs: int, seed: int | None, device: Any) -> MarketEnv:
    env = MarketEnv(_open(num_envs, **config), device)
    if seed is not None:  # not the seed itself: static evaluation plays its episodes, and so does `evaluate`
        env.set_seed(int(np.random.SeedSequence(seed).spawn(1)[0].generate_state(1)[0]))
    return env


def policies(experiment: Any) -> dict[str, Callable[[Array], Array]]:
    """Return each role's mean or greedy action as a function, for `evaluate`, `trace` and `others=`.

    Unlike `score_episodes`, `evaluate` can then ask followers "what if", and so search a leader's moves.
    """
    if experiment.model_config.is_rnn:
        raise InputError(
            "A function has no memory, and this model is recurrent. Make the task with `metrics=True`, and "
            "call wnv_baselines.score_episodes(experiment.test_env) after an evaluation."
        )
    forms = _open(1, **experiment.task.config).forms

    @torch.no_grad()
    def play(role: str, observations: Array) -> Array:
        agents = len(experiment.group_map[role])
        if len(observations) % agents:
            raise InputError(f"This policy plays all {agents} agents of {role}: give it for the whole role.")
        views = torch.tensor(observations, dtype=torch.float32).view(-1, agents, observations.shape[1])
        given = TensorDict({role: TensorDict({"observation": views}, views.shape[:2])}, views.shape[:1])
        with set_exploration_type(ExplorationType.DETERMINISTIC):
            actions = experiment.group_policies[role](given.to(experiment.config.train_device))[
                role, "action"
            ]
        return forms[role].read(actions.cpu().numpy(), views.shape[:2], role).reshape(len(observations), -1)

    return {role: partial(play, role) for role in experiment.group_map}
