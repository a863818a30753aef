"""Turn whatever a user calls a policy into players, and players into a policy for an environment."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from wnv_baselines.baselines import Baselines
from wnv_baselines.policies.players import AnalyticPlayer, ConstantPlayer, ObservingPlayer, RandomPlayer
from wnv_baselines.registry import baselines_of, list_baselines
from wnv_baselines.runs import RECORD, load_actors
from wnv_env import BatchEnv, InputError, Market
from wnv_env.arrays import Array
from wnv_env.errors import suggest
from wnv_env.rounds import Player
from wnv_env.views.multiagent import MarketAECEnv, MarketParallelEnv

Policy: TypeAlias = Any
"""A baseline's name, a run folder, an object with SB3's `predict`, a function from a batch of observations
to a batch of actions, or a dict of these by role. Roles left out play `reference`."""


def _predict(model: Any, observations: Array) -> Any:
    return model.predict(observations, deterministic=True)[0]


def baseline_names(market: Market) -> list[str]:
    """Return every name that chooses a baseline of a market."""
    return ["reference", *list_baselines(market.name)]


def check_baseline(market: Market, name: str) -> None:
    """Raise an error unless `name` chooses a baseline of the market."""
    if name not in (names := baseline_names(market)):
        hint = "Give a run folder as --run." if os.path.isfile(os.path.join(str(name), RECORD)) else None
        raise InputError(f"{market.name} has no baseline {name!r}. {hint or suggest(str(name), names)}")


def _is_baseline(market: Market, policy: Policy) -> bool:
    return isinstance(policy, str) and policy in baseline_names(market)


def _run_actors(market: Market, folder: str | os.PathLike[str]) -> Mapping[str, Any]:
    if isinstance(folder, str) and not os.path.exists(folder) and os.sep not in folder:
        hint = suggest(folder, baseline_names(market))
        raise InputError(f"{folder!r} is neither a baseline of {market.name} nor a run folder. {hint}")
    return load_actors(folder, market)


def _fits(policy: Policy, market: Market, role: str) -> bool:
    """Return whether a policy takes a role's observations, as far as it says what it takes."""
    shape = getattr(getattr(policy, "observation_space", None), "shape", None)
    return shape in (None, (len(market.roles[role].features),))


def _misfit(model: Any, market: Market, *roles: str) -> InputError:
    sizes = " and ".join(f"{role} has {len(market.roles[role].features)} features" for role in roles)
    return InputError(
        f"The model takes observations of shape {model.observation_space.shape}, but {sizes} here. "
        "Use the scenario that it was trained on, or wrap it in a function that pads them."
    )


def by_role(market: Market, policy: Policy) -> dict[str, Policy]:
    """Return each role's own policy: a baseline's name, a model or a function."""
    if _is_baseline(market, policy):
        return dict.fromkeys(market.roles, policy)
    if isinstance(policy, str | os.PathLike):
        policy = _run_actors(market, policy)
    elif not isinstance(policy, Mapping):
        fitting = [role for role in market.roles if _fits(policy, market, role)]
        if not fitting:
            raise _misfit(policy, market, *market.roles)
        if len(fitting) > 1:
            raise InputError(
                f"Say which of {', '.join(market.roles)} the policy plays, as in {{'mvno': policy}}."
            )
        policy = {fitting[0]: policy}
    chosen = dict.fromkeys(market.roles, "reference")
    for role, own in policy.items():
        if role not in market.roles:
            raise InputError(f"This scenario has no role {role!r}. {suggest(str(role), market.roles)}")
        if isinstance(own, str | os.PathLike) and not _is_baseline(market, own):
            folder, own = own, _run_actors(market, own).get(role)
            if own is None:
                raise InputError(f"{folder}: this run did not train the role {role!r}.")
        if not _fits(own, market, role):
            raise _misfit(own, market, role)
        chosen[role] = own
    return chosen


def _make_player(baselines: Baselines, role: str, policy: Policy, dtype: Any) -> Player:
    market = baselines.market
    if not isinstance(policy, str):
        if not hasattr(policy, "predict") and not callable(policy):
            raise InputError(
                f"The policy for {role} is not a name, folder, model or function: {policy!r:.60}."
            )
        return ObservingPlayer(
            market, role, partial(_predict, policy) if hasattr(policy, "predict") else policy
        )
    if policy == "random":
        return RandomPlayer(market, role)
    if policy == "constant":
        return ConstantPlayer(baselines, role)
    name = baselines.reference if policy == "reference" else policy
    return AnalyticPlayer(baselines, baselines.table[name], role, dtype)


def make_players(
    market: Market, policy: Policy, baselines: Baselines | None = None, dtype: Any = np.float32
) -> dict[str, Player]:
    """Return a player for every role. Policies that are given the same `baselines` share its solutions."""
    baselines = baselines or baselines_of(market)
    return {role: _make_player(baselines, role, own, dtype) for role, own in by_role(market, policy).items()}


class _EnvPolicy:
    """Plays players in the layout of one environment's API."""

    def __init__(self, env: Any, policy: Policy) -> None:
        self.env, self.batch = env, env if isinstance(env, BatchEnv) else env.batch
        self.players = make_players(self.batch.market, policy)

    def __call__(self, observations: Any = None) -> Any:
        env, batch = self.env, self.batch
        if not batch.state:
            batch.require_episode()
        if isinstance(env, BatchEnv):
            return {role: self.players[role](batch.state).copy() for role in batch.movers}
        if isinstance(env, MarketParallelEnv):
            return self._by_agent()
        if isinstance(env, MarketAECEnv):
            return None if batch.truncated else self._by_agent()[env.agent_selection]
        actions = self.players[env.seats.role](batch.state)[:, env.seats.agent].astype(np.float32)
        return actions if hasattr(env, "num_envs") else actions[0]

    def _by_agent(self) -> dict[str, Array]:
        actions = {
            agent: np.zeros(space.shape, np.float32) for agent, space in self.env.action_spaces.items()
        }
        for role in self.batch.movers:
            for agent, action in zip(
                self.batch.agents[role], self.players[role](self.batch.state)[0], strict=True
            ):
                actions[agent][: len(action)] = action
        return actions


def make_policy(policy: Policy, env: Any) -> Callable[[Any], Any]:
    """Return `policy(observations) -> actions` in the layout of `env`.

    Args:
        policy: A baseline's name, a run folder, an object with SB3's `predict`, a function from a batch of
            observations to a batch of actions, or a dict of these by role. Roles left out play `reference`.
        env: A Parallel env (dicts by agent), an AEC env (the selected agent's action), a batch (dicts by
            role), or a single or vector Gymnasium seat.

    The policy answers the present state of `env`, so it serves that environment alone.
    """
    env = getattr(env, "unwrapped", env)
    if not isinstance(getattr(env, "batch", env), BatchEnv):
        raise InputError(f"make_policy needs an environment of wnv_env, not {type(env).__name__}.")
    return _EnvPolicy(env, policy)
