"""A whole market as a batched TorchRL environment, which is what BenchMARL steps."""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Discrete
from tensordict import TensorDict, TensorDictBase
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

from wnv_env import BatchEnv, InputError
from wnv_env.game.roles import FEATURE_BOUND
from wnv_env.numerics.arrays import Array
from wnv_env.views.actions import Bins, action_forms
from wnv_env.views.base import View

_ENDS = ("done", "terminated", "truncated")


class AllRoles(View):
    """The options of the views, for a batch in which the caller plays everyone."""

    def __init__(self, batch: BatchEnv, metrics: bool, reward: str, bins: Bins) -> None:
        self._open(batch, None)
        self.forms = action_forms(batch, list(batch.agents), bins)
        self._measure(metrics, reward, {role: range(len(names)) for role, names in batch.agents.items()}, {})

    def info(self, role: str) -> dict[str, Array]:
        """Return the figures of the latest cleared round, each of shape `(rows, agents)`."""
        return self.batch.meter.columns(role, slice(None)) if self._has_metrics else {}


def _floats(values: Array) -> torch.Tensor:
    return torch.tensor(values, dtype=torch.float32)


class MarketEnv(EnvBase):  # type: ignore[misc,unused-ignore]
    """Copies of a market in lockstep. As in the Parallel env, a step is a stage, and a group is a role."""

    def __init__(self, view: AllRoles, device: Any = "cpu") -> None:
        batch, rows = view.batch, view.batch.num_envs
        super().__init__(device=device, batch_size=[rows])
        self._env = view  # under the name that `score_episodes` looks for
        self.group_map = batch.agents
        self._seed: int | None = None

        observations, actions, rewards, width = {}, {}, {}, 0
        for role, names in batch.agents.items():
            shape, space = (rows, len(names)), view.forms[role].space
            features = batch.observation_spaces[role].shape[0]
            width += len(names) * features
            seen = {"observation": Bounded(-FEATURE_BOUND, FEATURE_BOUND, (*shape, features))}
            if info := view.info(role):
                seen["info"] = Composite({name: Unbounded((*shape, 1)) for name in info}, shape=shape)
            if isinstance(space, Discrete):
                action = Categorical(int(space.n), shape)
            else:
                action = Bounded(-1.0, 1.0, (*shape, *space.shape))
            observations[role] = Composite(seen, shape=shape)
            actions[role] = Composite(action=action, shape=shape)
            rewards[role] = Composite(reward=Unbounded((*shape, 1)), shape=shape)
        observations["state"] = Bounded(-FEATURE_BOUND, FEATURE_BOUND, (rows, width))
        self.observation_spec = Composite(observations, shape=(rows,))
        self.action_spec = Composite(actions, shape=(rows,))
        self.reward_spec = Composite(rewards, shape=(rows,))
        ends = {name: Categorical(2, (rows, 1), dtype=torch.bool) for name in _ENDS}
        self.done_spec = Composite(ends, shape=(rows,))

    @property
    def steps(self) -> int:
        """The length of an episode in steps."""
        batch = self._env.batch
        return batch.rounds * len(batch.market.stages)

    def _set_seed(self, seed: int | None) -> None:
        self._seed = seed

    def _reset(self, tensordict: TensorDictBase | None = None, **_: Any) -> TensorDictBase:
        if tensordict is not None and "_reset" in tensordict and not tensordict["_reset"].all():
            raise InputError("All copies of this environment reset together.")
        seed, self._seed = self._seed, None
        return self._report(self._env.batch.reset(seed))

    def _step(self, tensordict: TensorDictBase) -> TensorDictBase:
        batch, actions = self._env.batch, {}
        for role in batch.movers:
            given = tensordict[role, "action"].detach().cpu().numpy()
            actions[role] = self._env.forms[role].read(given, (batch.num_envs, len(batch.agents[role])), role)
        observations, rewards, _ = batch.step(actions)
        report = self._report(observations)
        for role, own in rewards.items():
            report[role, "reward"] = _floats(own[..., None])
        return report

    def _report(self, observations: dict[str, Array]) -> TensorDictBase:
        batch, rows = self._env.batch, self._env.batch.num_envs
        report: dict[str, Any] = {
            name: torch.full((rows, 1), batch.terminated if name == "terminated" else batch.truncated)
            for name in _ENDS
        }
        report["state"] = _floats(np.hstack([views.reshape(rows, -1) for views in observations.values()]))
        for role, views in observations.items():
            seen: dict[str, Any] = {"observation": _floats(views)}
            if info := self._env.info(role):
                seen["info"] = {name: _floats(values[..., None]) for name, values in info.items()}
            report[role] = TensorDict(seen, views.shape[:2], device=self.device)
        return TensorDict(report, [rows], device=self.device)
