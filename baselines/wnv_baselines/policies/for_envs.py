"""Play a policy in the layout of one environment's API."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from wnv_baselines.policies.choosing import Policy, make_players
from wnv_baselines.policies.models import misfit
from wnv_baselines.unwrapping import layers
from wnv_env import BatchEnv, InputError, State
from wnv_env.numerics.arrays import Array
from wnv_env.views.actions import Actions
from wnv_env.views.base import View
from wnv_env.views.multiagent import MarketAECEnv, MarketParallelEnv, NamedAgents
from wnv_env.views.seats import SeatView


class _EnvPolicy:
    def __init__(self, env: Any, policy: Policy) -> None:
        self.env, self.batch = env, env if isinstance(env, BatchEnv) else env.batch
        self.forms: dict[str, Actions] = {}
        if isinstance(env, NamedAgents):
            self.forms = env.forms
        elif isinstance(env, SeatView):
            role = env.seats.role
            self.forms = {role: env.form}
            if hasattr(policy, "predict") and not misfit(policy, self.batch.market, role, env.form):
                policy = {role: policy}  # only the seat's actions are returned
        self.players = make_players(self.batch.market, policy, forms=self.forms)
        self._stage: tuple[State, dict[str, Array]] = {}, {}

    def __call__(self, observations: Any = None) -> Any:
        env, batch = self.env, self.batch
        if not batch.state:
            batch.require_episode()
        if isinstance(env, BatchEnv):
            return {role: self.players[role](batch.state).copy() for role in batch.movers}
        if isinstance(env, MarketParallelEnv):
            return self._by_agent()
        if isinstance(env, MarketAECEnv):
            if batch.truncated:
                return None
            if self._stage[0] is not batch.state:  # all agents of a stage are asked at once
                self._stage = batch.state, self._by_agent()
            return self._stage[1][env.agent_selection].copy()
        actions = env.form.write(self.players[env.seats.role](batch.state))
        if env.seats.agent is None:
            return actions.reshape(env.num_envs, *env.form.space.shape)
        return actions[:, env.seats.agent] if hasattr(env, "num_envs") else actions[0, env.seats.agent]

    def _by_agent(self) -> dict[str, Array]:
        batch = self.batch
        actions: dict[str, Array] = {}
        for role, names in batch.agents.items():
            form = self.forms[role]
            own = (
                self.players[role](batch.state)[0]
                if role in batch.movers
                else np.zeros((len(names), form.entries))
            )
            actions.update(zip(names, form.write(own), strict=True))
        return actions


def make_policy(policy: Policy, env: Any) -> Callable[[Any], Any]:
    """Return `policy(observations) -> actions` in the layout of `env`.

    Args:
        policy: A baseline's name, a run folder, an object with SB3's `predict`, a function from a batch of
            observations to a batch of actions, or a dict of these by role or by agent. Whoever is left out
            plays `reference`.
        env: A Parallel env (dicts by agent), an AEC env (the selected agent's action), a batch (dicts by
            role), a single or vector Gymnasium seat, or our SB3 `VecEnv`. With `bins`, the policy plays the
            nearest point of the grid.

    The policy answers the present state of `env`, so it serves that environment alone.
    """
    inner = getattr(env, "unwrapped", env)
    if not isinstance(inner, View | BatchEnv):
        raise InputError(f"make_policy needs an environment of wnv_env, not {type(inner).__name__}.")
    if changers := [type(layer).__name__ for layer in layers(env) if _changes_actions(layer, inner)]:
        warnings.warn(
            f"make_policy gives actions for `env.unwrapped`, and {changers[-1]} would read them otherwise.",
            stacklevel=2,
        )
    return _EnvPolicy(inner, policy)


def _changes_actions(layer: Any, inner: Any) -> bool:
    outer, own = (getattr(each, "action_space", None) for each in (layer, inner))
    if callable(outer) and callable(own):  # PettingZoo's are by agent
        return any(outer(agent) != own(agent) for agent in inner.possible_agents)
    return type(layer).__name__ != "ClipAction" and not callable(own) and outer != own
